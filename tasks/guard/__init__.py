"""The guard compares tonight's data with the cube's, before the plan changes the cube.

"Tonight's data" is what the current run has just read, as in a nightly job.
"""
