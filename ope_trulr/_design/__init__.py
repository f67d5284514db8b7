"""Designing the next log, and telling when it has answered."""
