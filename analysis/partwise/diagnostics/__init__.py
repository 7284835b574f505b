"""Does the model fit, and which rows are odd?"""
