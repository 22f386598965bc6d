"""Tours and capacitated routes that are written as arc bits."""
