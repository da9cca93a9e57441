"""For each job in `loans.py`: its kernel's version, some loans' counts, and their results' hash.

Two machines with one version must count alike, or an honest volunteer is taken for a liar. So a
row may change only together with its version: raise the kernel's `version`, or `DRIVER_VERSION` if
the change is in the driver. Then `python -m tests.node.runner.loans` prints the new rows.
"""

PINNED = {
    "godfrey": (
        "1.1",
        [1048582, 1048577, 1048577, 1048577, 1048577, 1048582, 1048582],
        "06ba7f9cfb86585e",
    ),
    "miller": ("1.1", [21, 21, 21, 400, 400, 5005, 317748], "8d0c818482421f1f"),
    "golomb": ("1.1-a8088ef0", [65, 34, 31, 676, 50, 5000, 14709], "9b5da80929bbd815"),
    "golomb-all": ("1.1-a8088ef0", [22, 24, 20, 449, 440, 5013, 12606], "0ebb6b67e14772e1"),
    "topsorts": ("1.1", [25, 23, 22, 415, 417, 1471, 1131], "f941110ad016af44"),
    "spanning-trees": ("1.1", [230, 38, 43, 429, 400, 5032, 10951], "e4f1eef4a6f2bd66"),
    "kirchhoff": ("1.1", [1173, 1172, 1172, 468, 1197, 5034, 9185], "2da625c3b770ad9f"),
    "galton-watson": ("1.1", [9, 6, 6, 50, 50, 5005, 20000], "8a3247e2aa211cca"),
    "uts": ("1.1", [9, 21, 21, 50, 400, 5005, 16000], "806a6af666d01fbd"),
    "sat": ("1.1", [21, 21, 21, 152, 230, 230], "be25423ade6911bc"),
    "sat-model": ("1.1", [21, 21, 18, 50, 79, 79], "4944b5621b6b0ad2"),
    "maxsat": ("1.1", [33, 21, 21, 50, 50, 1677, 1714], "8c6980cda39298d6"),
    "maxsat-count": ("1.1", [36, 15, 12, 50, 50, 1556, 1548], "68566dfd13ea50e2"),
    "ncsp": ("1.1", [21, 21, 21, 142, 145, 145], "f8f6f9c112ef3172"),
    "ncsp-paving": ("1.1", [21, 21, 21, 400, 400, 2547, 2547], "445a5de925c04768"),
    "triangulations": ("1.1", [21, 21, 21, 67, 369, 369], "15530a1e298b77dc"),
    "regular": ("1.1", [21, 21, 21, 100, 153, 153], "c2a361ed0a10eb98"),
    "count": ("1.1", [21, 21, 21, 400, 400, 3585, 3585], "01865144d71d48c9"),
    "sums": ("1.1", [21, 21, 21, 400, 312, 917, 915], "2c952b508cf42769"),
    "maximise": ("1.1", [21, 9, 18, 50, 50, 187, 187], "72de4da5b6a290bc"),
    "first": ("1.1", [21, 21, 21, 400, 400, 1021, 1021], "32486466dfe91d8b"),
    "reverse": ("1.1", [21, 21, 21, 400, 306, 751, 751], "4bca572466edfc09"),
    "shared": ("1.1", [15, 3, 6, 50, 50, 1697, 1691], "f09d245c39f7b887"),
    "legacy": ("1.1", [25, 40, 29, 412, 404, 1962, 1962], "9e4ebb0915a6997c"),
    "legacy-shared": ("1.1", [25, 10, 30, 69, 128, 1962, 1962], "a33d2a2989114755"),
    "golomb-table": ("1.1-36960bcb", [36, 26, 20, 459, 432, 5006, 1000503], "f750aa53c5fdd4d8"),
    "symmetries": ("1.1", [21, 21, 21, 101, 5005, 50349], "98a3ca3eace8fde7"),
    "compiled-shared": ("1.1", [18, 3, 6, 50, 50, 5005, 35553], "58bb4f69a8605361"),
    "compiled-count": ("1.1", [21, 21, 21, 400, 400, 3585, 3585], "01865144d71d48c9"),
    "compiled-sums": ("1.1", [21, 21, 21, 400, 312, 917, 915], "2c952b508cf42769"),
    "compiled-maximise": ("1.1", [21, 9, 18, 50, 50, 187, 187], "72de4da5b6a290bc"),
    "compiled-minimise-reals": ("1.1", [21, 21, 21, 50, 50, 5005, 34770], "be540abd4e5a9e4c"),
    "compiled-first": ("1.1", [21, 21, 21, 400, 400, 1021, 1021], "32486466dfe91d8b"),
    "compiled-reverse": ("1.1", [21, 21, 21, 400, 306, 751, 751], "4bca572466edfc09"),
}
