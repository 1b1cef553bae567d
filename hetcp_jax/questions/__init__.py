"""The public functions, with a module for each question: its program, tables, sentences and picture."""
