"""Job shops and flow shops, written with big Ms."""
