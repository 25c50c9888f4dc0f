"""One function or class for each job. Commands and the Python interface both call these, which print nothing."""
