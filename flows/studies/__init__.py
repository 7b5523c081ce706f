"""This package holds published studies: each is a sweep file, with the paper's figures."""
