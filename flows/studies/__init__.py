"""Published studies: each is a sweep file, with the paper's figures."""
