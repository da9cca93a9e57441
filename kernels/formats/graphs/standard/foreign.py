"""Formats that are known but not read, so that a refusal can name them."""

import re
from typing import Final

ADVICE: Final = "Export the graph as an edge list, or as GraphML."

# Each is matched below any comments. None can start an edge list that means what it says.
TEXT_FORMATS: Final = {
    "UCINET's DL": r"(?i:dl[\s,]+n[rcm]?\s*=\s*\d)",
    "GDF": r"(?i:nodedef>)",
    "Tulip's TLP": r'\(tlp\s+"',
    "NetDraw's VNA": r"(?i:\*(?:node|tie) (?:data|properties)\s)",
    "Mermaid": r"(?:graph|flowchart)[ \t]+(?:T[DB]|BT|LR|RL)[;\s](?s:.{0,500}?)(?:-->|---|==>)",
    "PlantUML": r"@startuml\s",
    "SteinLib's STP": r"(?i:33D32945 STP)",
    "TSPLIB": r"NAME\s*:.*\n(?:.*\n){0,8}?\s*DIMENSION\s*:",
    "YAML of Python objects": r"(?:&\w+ )?!!python/",
    "Turtle": r"@prefix\s+\S*:\s+<",
}

_AS_CSV: Final = "Save the sheet as CSV."
_BINARY_FORMATS: Final = (
    (rb"PK\x03\x04.*(?:xl/|\[Content_Types\])", "an Office file, such as .xlsx", _AS_CSV),
    (rb"PK\x03\x04.*opendocument", "an OpenDocument file, such as .ods", _AS_CSV),
    (rb"\xd0\xcf\x11\xe0", "an Office file, such as .xls", _AS_CSV),
    (rb"PK\x03\x04.*\.npy", "a .npz file of numpy or scipy", "Save it with `scipy.io.mmwrite`."),
    (rb"PK\x03\x04", "a zip archive", "Unpack it, or export the graph as GraphML."),
    (rb"\x93NUMPY", "numpy's .npy file", "Save the array with `numpy.savetxt`."),
    (rb"\x80[\x02-\x05]", "a Python pickle", "Save the graph with `networkx.write_graphml`."),
    (rb"\x1f\x8b", "compressed with gzip", "Unpack it first."),
    (rb"BZh[1-9]1AY&SY", "compressed with bzip2", "Unpack it first."),
    (rb"\xfd7zXZ\x00", "compressed with xz", "Unpack it first."),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", "Unpack it first."),
    (rb".{257}ustar(?:\x00|  \x00)", "a tar archive", "Unpack it first."),
    (rb"MATLAB \d\.\d MAT-file", "MATLAB's .mat file", "Save it as Matrix Market."),
    (rb"\x89HDF", "an HDF5 file", ADVICE),
    (rb"PAR1\x15", "a Parquet file", "Save the table as CSV."),
    (rb"SQLite format 3\x00", "an SQLite database", "Save the table as CSV."),
    (rb"\xe2\x9b\xbe gt", "graph-tool's .gt file", ADVICE),
    (rb">>(?:planar|edge)_code", "one of plantri's binary codes", "Give plantri `-g` for graph6."),
    (rb"%PDF-\d|\x89PNG|\xff\xd8\xff", "a document or a picture", ADVICE),
)


def binary_cause(head: bytes) -> str | None:
    """Why a file that starts with these bytes is not read, if it is of a known binary kind."""
    for magic, name, advice in _BINARY_FORMATS:
        if re.match(magic, head[:4096], re.DOTALL):
            return f"this is {name}, and only text files are read. {advice}"
    return None
