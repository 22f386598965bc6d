"""What we take from torch-geometric, which is slow to import and warns when it is."""

import warnings

# Restoring the filters afterwards would not be safe in threads, so this one is narrow and stays.
warnings.filterwarnings("ignore", r".*torch\.jit\.script.* is deprecated")

from torch_geometric.data import HeteroData  # noqa: E402
from torch_geometric.utils import scatter, softmax, spmm  # noqa: E402

__all__ = ["HeteroData", "scatter", "softmax", "spmm"]
