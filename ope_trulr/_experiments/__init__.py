"""The paper's studies, run through the public estimators and densities."""
