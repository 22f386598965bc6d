# The CUDA path has not been run on a GPU.
accelerator: cuda
