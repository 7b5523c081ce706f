"""Writes a first sweep file for a user's data, as `wpfsweep init` does.

Start at `write.py`. It calls `data_guess.py`, which guesses the kind of problem and the keys of
[data], with the columns' roles from `read_roles.py`. Then `draft.py` adds the methods and tries the
sweep on the data.

The split into training and test is chosen from the time stamps, and the guesses rest on the values
before it, so that the test stays a fair one.
"""
