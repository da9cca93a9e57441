"""One table of six points, in the ways that people and programs save it."""

import io
import json
from fractions import Fraction

import numpy as np

POINTS = [(0, 0), (4, 0), (5, 3), (2, 5), (-1, 3), (2, 2)]
NAMES = ["gate", "well", "barn", "mill", "pond", "oak"]
LISTS = [list(point) for point in POINTS]
ARRAY = np.array(POINTS)
RECORDS = [{"name": name, "x": x, "y": y} for name, (x, y) in zip(NAMES, POINTS, strict=True)]


def table(row, above="", below="", between="\n"):
    """In `row`, i counts from 0 and n from 1, and r is a remark on the second point alone."""
    rows = (
        row.format(x=x, y=y, i=i, n=i + 1, name=NAMES[i], r="checked twice" * (i == 1))
        for i, (x, y) in enumerate(POINTS)
    )
    return above + between.join(rows) + below


def savetxt(array=ARRAY, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


TYPED = {
    "spaces": table("{x} {y}"),
    "aligned with tabs": table("\t{x}\t\t{y}"),
    "mixed separators": "0 0\n4,0\n5;3\n2\t5\n-1, 3\n2 2\n",
    "comments": table("{x} {y} # {name}", "# six points\n\n", "\n#7 7\n"),
    "percent comments": table("{x} {y}", "% 6 2\n"),
    "signs": table("{x:+} {y:+}").replace("-", "\N{MINUS SIGN}"),
    "pairs": table("({x}, {y})"),
    "pairs with commas": table("({x}, {y}),"),
    "pairs in a line": table("({x}, {y})", between=", "),
    "named pairs": table("{name} = ({x}, {y})"),
    "school pairs": table("P{n}({x}; {y})"),
    "numbered pairs": table("{n}. ({x}, {y})"),
    "numbered lines": table("{n}: {x} {y}"),
    "point 1": table("Point {n} {x} {y}"),
    "names": table("{name} {x} {y}"),
    "names of two words": table("old {name} {x} {y}", "name x y\n"),
    "names last": table("{x} {y} {name}"),
    "remarks after spaces": table("{x} {y} {r}"),
    "units": table("{n} {x} {y}", "id x (m) y (m)\n"),
    "a title": table("{x} {y}", "The corners of field 3\n"),
    "a title that starts with a number": table("{x} {y}", "6 points in the plane\n"),
    "a numbered title": table("{x} {y}", "Table 1\nx y\n"),
    "a footer": table("{x} {y}", below="\nSource: the survey of 2024\n"),
    "the count": table("{x} {y}", "6\n"),
    "the size above decimals": table("{x:.1f} {y:.1f}", "6 2\n"),
    "the count in words": table("{x} {y}", "6 points\n"),
    "the size above a header": table("{x} {y}", "6 2\nx y\n"),
    "single quotes": table("'{name}',{x},{y}"),
    "markdown": table("| {name} | {x} | {y} |", "| name | x | y |\n|---|--:|--:|\n"),
    "a fence": table("{name},{x},{y}", "```csv\n", "\n```\n"),
    "latex": table("{x} & {y} \\\\", "x & y \\\\\n"),
}
SPREADSHEETS = {
    "csv": table("{x},{y}", "x,y\n"),
    "windows": table("{x},{y}", "\ufeffX,Y\r\n", "\r\n,\r\n,\r\n", "\r\n"),
    "unicode text": table("{name}\t{x}\t{y}", "Name\tX\tY\r\n").encode("utf-16"),
    "windows-1252": table("{name}é;{x};{y}", "Nom;x;y\n").encode("cp1252"),
    "a separator line": table("{x};{y}", "sep=;\nx;y\n"),
    "decimal commas": table("{name};{x},00;{y},00", "Name;x;y\n"),
    "decimal commas alone": table("{x},0;{y},0"),
    "decimal commas and tabs": table("{x},0\t{y},0"),
    "quoted decimal commas": table('"{x},0","{y},0"', "x,y\n"),
    "all quoted": table('"{name}","{x}","{y}"', '"name","x","y"\n'),
    "a comma in a name": table('"{name}, old",{x},{y}', "name,x,y\n"),
    "a new line in a name": table('"old\n{name}",{x},{y}', "name,x,y\n"),
    "i": table("{i},{x},{y}", "i,x,y\n"),
    "id last": table("{x},{y},{n}", "X,Y,id\n"),
    "ids that do not count": table("{n}07,{x},{y}", "station_id,x,y\n"),
    "id and name": table("{n},{name},{x},{y}", "No.,Place,Easting,Northing\n"),
    "a name between": table("{x},{name},{y}", "x,site,y\n"),
    "other headings": table("{name},{x},{y}", "tree,across,along\n"),
    "# as a heading": table("{n},{x},{y}", "#,x,y\n"),
    "#1 as every name": table("#{n},{x},{y}", "name,x,y\n"),
    "#1 as one name": table("{name},{x},{y}", "name,x,y\n").replace("gate", "#1"),
    "# in a name": table("Bay #{n},{x},{y}"),
    "# in a later name": table("{n},#{n},{x},{y}", "id,name,x,y\n"),
    "remarks": table("{x},{y},{r}", "x,y,Remarks\n"),
    "remarks with numbers": table("{x},{y},{n}; 2 m high", "x,y,notes\n"),
    "remarks without a header": table("{x},{y},{r}"),
    "dates": table("{x},{y},2024-05-0{n}", "x,y,date\n"),
    "totals": table("{name},{x},{y}", "name,x,y\n", "\nTotal,12,13\n"),
    "totals without a name": table("{name},{x},{y}", "name,x,y\n", "\n,12,13\n"),
    "totals and means": table("{n},{x},{y}", "id,x,y\n", "\nSum,12,13\nMean,2,2.17\n"),
    "title rows": table("{name},{x},{y}", "Survey 2024,,\n,,\nname,x,y\n"),
    "a row of units": table("{x},{y}", "x,y\nm,m\n"),
    "an empty margin": table(",{x},{y},", ",,,\n,x,y,\n"),
    "an empty column": table("{x},,{y}", "x,,y\n"),
    "on its side": "x,0,4,5,2,-1,2\ny,0,0,3,5,3,2\n",
}
PANDAS_AND_R = {
    "to_csv": table("{i},{x},{y}", ",x,y\n"),
    "to_csv without names": table("{i},{x},{y}", ",0,1\n"),
    "to_csv of floats": table("{x:.1f},{y:.1f}", "0,1\n"),
    "to_csv twice": table("{i},{i},{x},{y}", ",Unnamed: 0,x,y\n"),
    "to_csv with tabs": table("{i}\t{x}\t{y}", "\tx\ty\n"),
    "print": table("{i} {x:2} {y:2}", "   x  y\n", "\n\n[6 rows x 2 columns]\n"),
    "print without names": table("{i} {x:2} {y:2}", "   0  1\n"),
    "print with names": table("{i} {name} {x:2} {y:2}", "  name  x  y\n"),
    "print with names last": table("{i} {x:2} {y:2} {name}", "   x  y name\n"),
    "print of a filtered frame": table("{n}0 {x:2} {y:2}", "    x  y\n"),
    "to_csv with a named index": table("{name},{x},{y}", "name,0,1\n"),
    "print with a named index": table("{name} {x:2} {y:2}", "      x  y\nname\n"),
    "to_dict": str(
        {"a": dict(enumerate(ARRAY[:, 0].tolist())), "b": dict(enumerate(ARRAY[:, 1].tolist()))}
    ),
    "to_json": json.dumps({a: dict(enumerate(r[a] for r in RECORDS)) for a in "xy"}),
    "to_json by records": json.dumps(RECORDS, indent=2),
    "to_json by lines": "\n".join(map(json.dumps, RECORDS)),
    "to_json split": json.dumps({"columns": ["x", "y"], "index": [*range(6)], "data": LISTS}),
    "write.csv": table('"{n}",{x},{y}', '"","x","y"\n'),
    "write.csv2": table('"{n}";{x},0;{y},0', '"";"V1";"V2"\n'),
    "write.table": table('"{n}" {x} {y}', '"a" "b"\n'),
    "write.table with names": table('"{name}" {x} {y}', '"x" "y"\n'),
    "a matrix in R": table("[{n},] {x:4} {y:4}", "     [,1] [,2]\n"),
    "rbind": table("c({x}, {y})", "p <- rbind(", ")", ", "),
}
LANGUAGES = {
    "lists": str(LISTS),
    "tuples": str(POINTS),
    "a tuple of tuples": str(tuple(POINTS)),
    "an assignment": f"points = {LISTS}",
    "a dictionary": str(dict(zip(NAMES, POINTS, strict=True))),
    "named tuples": str([(name, *point) for name, point in zip(NAMES, POINTS, strict=True)]),
    "fractions": str([tuple(map(Fraction, point)) for point in POINTS]),
    "a list on each line": table("[{x}, {y}]"),
    "numpy's print": str(ARRAY),
    "numpy's print of floats": str(ARRAY.astype(float)),
    "numpy's repr": repr(ARRAY.astype(np.float32)),
    "numpy's rows": repr(list(ARRAY)),
    "numpy's scalars": repr([tuple(row) for row in ARRAY.astype(float)]),
    "numpy's source": f"P = np.array({LISTS})",
    "savetxt": savetxt(),
    "savetxt with a header": savetxt(np.c_[range(6), ARRAY], header="id,x,y", delimiter=","),
    "json": json.dumps(LISTS, indent=1),
    "json with a member": json.dumps({"title": "field", "points": LISTS}),
    "json by axes": json.dumps({"x": ARRAY[:, 0].tolist(), "y": ARRAY[:, 1].tolist()}),
    "mathematica": table("{{{x}, {y}}}", "{", "}", ", "),
    "mathematica's output": table("{{{x}.`, {y}0.*^-1}}", "Out[3]= {", "}", ",\n "),
    "matlab": table("{x} {y}", "P = [", "];", "; "),
    "matlab on lines": table("  {x}, {y}", "P = [\n", "\n];"),
    "matlab's display": table("{x:6}{y:6}", "P =\n\n"),
    "julia's display": table(" {x:2} {y:2}", "6\N{MULTIPLICATION SIGN}2 Matrix{Int64}:\n"),
    "julia's vectors": table(" [{x}, {y}]", "6-element Vector{Vector{Int64}}:\n"),
    "julia's fractions": table("{x}//1 {y}//1", "Rational{Int64}[", "]", "; "),
    "sage's matrix": table("[{x:2} {y:2}]"),
    "sage's source": f"matrix(QQ, {LISTS})",
    "sage's polyhedron": f"Polyhedron(vertices={LISTS})",
    "sage's vertices": table("A vertex at ({x}, {y})", "(", ")", ",\n "),
    "qhull": table("{x} {y}", "2\n6\n"),
    "rbox": table("{x} {y}", "2 rbox 6 D2\n6\n"),
    "cdd": table(" 1 {x} {y}", "* field\nV-representation\nbegin\n 6 3 integer\n", "\nend\nhull\n"),
    "lrs": table(" 1 {x} {y}", "V-representation\nbegin\n***** 3 rational\n", "\nend\n*Totals: 6"),
    "topcom": table("[{x},{y},1]", "[", "]\n[]\n", ","),
}
WAYS = TYPED | SPREADSHEETS | PANDAS_AND_R | LANGUAGES
