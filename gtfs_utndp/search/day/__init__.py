"""The search for a day's service, once its routes are designed: which lines run, when, and how often."""
