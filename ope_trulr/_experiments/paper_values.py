"""The MSEs that the paper prints, to show beside ours. Nothing is computed from them."""

SYNTHETIC = {  # At n = 50,000, from the text of section 5.1 and the appendix on the normal.
    ("beta", "i"): {"LR": 0.01, "optimal": 0.0008, "simple": 0.0019},
    ("beta", "ii"): {"LR": 4e-5, "optimal": 2e-5, "simple": 2e-5},
    ("normal", "i"): {"simple": 0.141, "moment": 0.029, "bernstein": 0.026, "bernstein, estimated": 0.025},
    ("normal", "ii"): {
        "simple": 5.0e-4,
        "moment": 4.9e-4,
        "bernstein": 4.5e-4,
        "bernstein, estimated": 4.4e-4,
    },
}

LETTER_SIZES = tuple(range(100, 1001, 100))
LETTER = {  # Tables 1 and 2, in thousandths.
    ("binary", "LR"): (14.9, 9.85, 8.33, 7.08, 6.29, 5.56, 5.16, 4.74, 4.18, 3.93),
    ("binary", "optimal"): (3.45, 2.71, 2.49, 2.38, 2.35, 2.31, 2.22, 2.24, 2.02, 2.03),
    ("binary", "simple"): (3.85, 3.40, 3.66, 3.91, 4.35, 4.77, 5.13, 4.74, 4.18, 3.93),
    ("normal", "LR"): (46.1, 27.9, 18.4, 16.2, 14.0, 12.7, 11.1, 10.5, 9.37, 8.82),
    ("normal", "moment"): (10.7, 5.37, 4.38, 3.89, 3.51, 3.46, 3.24, 3.17, 2.95, 2.95),
    ("normal", "simple"): (11.1, 8.82, 8.73, 10.4, 12.0, 12.7, 11.1, 10.5, 9.37, 8.82),
}

PORTFOLIO_SIZES = (500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000)
PORTFOLIO = {
    "LR": (
        19929.21,
        124485.43,
        22532.22,
        172197.09,
        186084.51,
        4196.15,
        1656536.11,
        6998.01,
        9790.20,
        1750.74,
    ),
    "moment": (249.92, 202.80, 166.56, 125.38, 101.46, 80.55, 61.06, 49.90, 41.92, 34.03),
    "simple": (339.54, 283.99, 244.85, 211.13, 194.86, 147.95, 121.75, 113.89, 89.19, 86.78),
}
