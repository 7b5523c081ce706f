"""Why an answer is what it is, and what it would be under other plans or stock."""
