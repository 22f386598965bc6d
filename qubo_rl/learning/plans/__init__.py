"""Training `auto` for one family of problems and one time limit."""
