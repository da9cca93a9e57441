"""One acyclic graph, in the ways in which people and programs save it."""

import json
import re

EDGES = [(2, 4), (1, 2), (1, 3), (3, 4), (2, 3), (4, 6), (3, 5), (5, 6)]
WORDS = dict(enumerate(["shop", "wash", "chop", "fry", "boil", "serve"], 1))
PHRASES = {vertex: f"{word} the food" for vertex, word in WORDS.items()}
FROM_ZERO = {vertex: vertex - 1 for vertex in WORDS}
GRID = {vertex: divmod(vertex, 3) for vertex in WORDS}


def rows(template, names=None):
    """A line for each edge from a to b, with its index i or j, a weight w and a label k."""
    names = names or {vertex: vertex for vertex in WORDS}
    return "".join(
        template.format(a=names[a], b=names[b], i=i, j=i + 1, w=i % 3 + 0.5, k="xyz"[i % 3] * 3)
        + "\n"
        for i, (a, b) in enumerate(EDGES)
    )


def pairs(names):
    return [(names[a], names[b]) for a, b in EDGES]


def lists(template, mark, names, leaves=True):
    heads = {a: [str(names[b]) for tail, b in EDGES if tail == a] for a in WORDS}
    return "".join(
        template.format(names[a], mark.join(heads[a])) + "\n" for a in heads if heads[a] or leaves
    )


def matrix(mark, one="1", zero="0", label=""):
    return "".join(
        label.format(word=WORDS[a], i=a - 1)
        + mark.join(one if (a, b) in EDGES else zero for b in WORDS)
        + "\n"
        for a in WORDS
    )


def prerequisites(mark, none=""):
    needs = {b: mark.join(WORDS[a] for a, head in EDGES if head == b) for b in WORDS}
    return "".join(f'{WORDS[b]},"{needs[b] or none}"\n' for b in needs)


def renamed(template):
    return {vertex: template.format(vertex, word) for vertex, word in WORDS.items()}


CSV = rows("{a},{b}", WORDS)
NUMBERS = rows("{a} {b}")
METIS = "2 3\n1 3 4\n1 2 4 5\n2 3 6\n3 6\n4 5\n"
LABELS = ",".join(WORDS.values())

READ = {
    # By hand
    "numbers": NUMBERS,
    "words": rows("{a} {b}", WORDS),
    "tabs": rows("{a}\t{b}", PHRASES),
    "aligned": rows("  {a:8}{b:8}", WORDS),
    "comma and space": rows("{a}, {b}", PHRASES),
    "double quotes": rows('"{a}" "{b}"', PHRASES),
    "single quotes": rows("'{a}' '{b}'", PHRASES),
    "curly quotes": rows("“{a}” “{b}”", PHRASES),
    "arrows": rows("{a} -> {b}", PHRASES),
    "numbered arrows": rows("{j}. {a} -> {b}", WORDS),
    "arrows with bullets": rows("* {a} -> {b}", WORDS),
    "arrows between numbered names": rows("{a} -> {b}", renamed("{}. {}")),
    "tight arrows": rows("{a}->{b}"),
    "arrows and semicolons": rows("{a} -> {b};", WORDS),
    "unicode arrows": rows("{a} → {b}", WORDS),
    "backward arrows": rows("{b} <- {a}", WORDS),
    "less than": rows("{a} < {b}"),
    "arrows and weights": rows("{a} -> {b} {w}", WORDS),
    "dashes": rows("{a}-{b}"),
    "double dashes": rows("{a} -- {b}", WORDS),
    "chains": "1 -> 2 -> 3 -> 4 -> 6\n1 -> 3 -> 5 -> 6\n2 -> 4\n",
    "a verb between": rows("{a} before {b}", WORDS),
    "end comments": rows("{a} {b} # step {i}", WORDS),
    "tight end comments": rows("{a} {b} #step", WORDS),
    "csv with end comments": rows("{a},{b} # {i}", WORDS),
    "an edge switched off": CSV + "#serve,shop\n",
    "hashtags": "source,target\n" + rows("{a},{b}", renamed("#{1}")),
    "hashtags alone": rows("{a} {b}", renamed("#{1}")),
    "some hashtags": rows("{a},{b}", WORDS | {3: "#chop", 4: "#fry"}),
    "colons in names": rows("{a},{b}", renamed("Step {0}: {1}")),
    "numbered bays": rows("{a},{b}", renamed("Bay # {0}")),
    "a title above numbers": "My small graph\n" + NUMBERS,
    "a count first": "6\n" + NUMBERS,
    "a count first, from 0": "6\n" + rows("{a} {b}", FROM_ZERO),
    "markdown": "| from | to |\n|---|---|\n" + rows("| {a} | {b} |", PHRASES),
    "code fence": "```\n" + NUMBERS + "```\n",
    "colons": lists("{}: {}", " ", WORDS),
    "colons and commas": lists("{}: {}", ", ", PHRASES, leaves=False),
    "arrows to lists": lists("{} -> {}", ", ", WORDS, leaves=False),
    # Spreadsheets and databases
    "csv": CSV,
    "source and target": "Source,Target\n" + CSV,
    "target and source": "target,source\n" + rows("{b},{a}", WORDS),
    "sep": "sep=;\nvon;nach\n" + rows("{a};{b}", PHRASES),
    "decimal commas": "A;B;Gewicht\n" + rows("{a};{b};1,5", WORDS),
    "all quoted": '"From Node","To Node"\n' + rows('"{a}","{b}"', renamed("{1}, slowly")),
    "a mark and CRLF": "\ufeff" + ("from,to\n" + CSV).replace("\n", "\r\n"),
    "padding": "from,to,,\n" + rows("{a},{b},,", WORDS) + ",,,\n",
    "a margin": ",,\n,Task,Next\n" + rows(",{a},{b}", WORDS),
    "a margin and no header": rows(",,{a},{b}", WORDS),
    "a title": "Dinner plan,\n,\nFirst,Then\n" + CSV,
    "a title of two cells": "Exported,2024-05-01\n\nsource,target\n" + CSV,
    "a total": "from,to,cost\n" + rows("{a},{b},{w}", WORDS) + "Total,,11\n",
    "a repeated header": "from,to\n" + CSV.replace("chop,fry\n", "chop,fry\nfrom,to\n"),
    "remarks": "from_stop,to_stop,Remarks\n" + CSV.replace("\n", ",checked\n", 2),
    "remarks and no header": CSV.replace("\n", ",checked\n", 2),
    "labels and no header": rows("{a},{b},{k}", WORDS),
    "labels and weights": rows("{a} {b} {k} {w}"),
    "an index and no header": rows("{j},{a},{b}", WORDS),
    "an id column": "id,Person A,Person B\n" + rows("{j},{a},{b}", WORDS),
    "other columns first": "Kind,Foo,Bar,Price\n" + rows("{k},{a},{b},{w}", WORDS),
    "empty cells between tabs": "from\tnote\tto\n" + rows("{a}\t\t{b}", WORDS),
    "id_1": "id_1,id_2\n" + rows("{a},{b}"),
    "any words above numbers": "Ursprung,Senke\n" + rows("{a},{b}"),
    "depends on": "task,depends_on\n" + rows("{b},{a}", WORDS),
    "prerequisite": "Course,Credits,Prerequisite\n" + rows("{b},{w},{a}", WORDS),
    "required by": "package,required_by\n" + CSV,
    "blocked by": "Issue ID,Blocked by\n" + rows("{b},{a}"),
    "lists of prerequisites": "Task,Predecessors\n" + prerequisites(", "),
    "none as a prerequisite": "task,requires\n" + prerequisites(";", "none"),
    "parent_id": "id,name,parent_id\n" + rows("{b},{k},{a}"),
    "gephi": "Source,Target,Type,Id,Weight\n" + rows("{a},{b},Directed,{i},1.0"),
    "neo4j": ":START_ID,:END_ID,:TYPE\n" + rows("{a},{b},NEXT"),
    "psql": " src | dst\n-----+-----\n" + rows(" {a} | {b}") + "(8 rows)\n",
    "mysql": "+---+---+\n| src | dst |\n+---+---+\n" + rows("| {a} | {b} |") + "+---+---+\n",
    # pandas
    "to_csv": ",source,target\n" + rows("{i},{a},{b}"),
    "to_csv, any titles": ",foo,bar\n" + rows("{i},{a},{b}", WORDS),
    "to_csv, no titles": ",0,1\n" + rows("{i},{a},{b}"),
    "to_csv, no titles or index": "0,1\n" + CSV,
    "to_csv twice": ",Unnamed: 0,u,v\n" + rows("{i},{i},{a},{b}"),
    "to_csv with tabs": "\tsource\ttarget\n" + rows("{i}\t{a}\t{b}"),
    "a column of floats": "source,target\n" + rows("{a},{b}.0"),
    "a printed frame": "   source  target\n" + rows("{i}  {a:6}  {b:6}", WORDS),
    "a labelled matrix": f",{LABELS}\n" + matrix(",", "1.0", "0.0", "{word},"),
    "a matrix with its labels last": f"{LABELS.upper()},task\n"
    + "".join(
        f"{row},{word}\n" for row, word in zip(matrix(",").split(), WORDS.values(), strict=True)
    ),
    "a column with exponents": rows("{a},{b:.2E}"),
    "a numbered matrix": ",0,1,2,3,4,5\n" + matrix(",", label="{i},"),
    "a matrix without an index": f"{LABELS}\n" + matrix(","),
    "a matrix with blanks": f"Task,{LABELS}\n" + matrix(",", "x", "", "{word},"),
    # R
    "write.csv": '"","from","to"\n' + rows('"{j}","{a}","{b}"', WORDS),
    "write.csv2": '"";"V1";"V2"\n' + rows('"{j}";{a};{b}'),
    "write.table": '"V1" "V2"\n' + rows('"{j}" {a} {b}'),
    "write.table without row names": '"X1" "X2"\n' + rows('"{a}" "{b}"', WORDS),
    "a printed R matrix": "     [,1] [,2]\n" + rows("[{j},]    {a}    {b}"),
    "write.table of a matrix": LABELS.replace(",", " ") + "\n" + matrix(" ", label='"{word}" '),
    # networkx
    "write_edgelist": rows("{a} {b} {{}}"),
    "one attribute": rows("{a} {b} {{'weight': {w}}}"),
    "attributes": rows("{a} {b} {{'weight': {w}, 'colour': '{k}; # 1'}}", WORDS),
    "attributes after commas": rows("{a},{b},{{'weight': {w}, 'kind': '{k}'}}", PHRASES),
    "write_weighted_edgelist": rows("{a} {b} {w}"),
    "tuple names": rows("{a} {b} {{}}", GRID),
    "tuple names without data": rows("{a} {b}", GRID),
    "tuple names and commas": rows("{a},{b}", GRID),
    "write_adjlist": "#x.py\n# GMT Thu Jan  1 00:00:00 2026\n# \n" + lists("{} {}", " ", FROM_ZERO),
    "generate_adjlist": lists("{} {}", " ", WORDS),
    "adjacency lists of tuples": lists("{} {}", " ", GRID),
    "G.edges": f"OutEdgeView({pairs(WORDS)})\n",
    "G.edges(data=True)": str([(a, b, {"weight": 2}) for a, b in EDGES]),
    "to_dict_of_lists": str({a: [b for tail, b in EDGES if tail == a] for a in WORDS}),
    # Python and numpy
    "printed pairs": rows("({a}, {b})"),
    "printed pairs of words": rows("({a!r}, {b!r}),", PHRASES),
    "a printed list": f"{EDGES}\n",
    "an assignment": "edges = [\n" + rows("    ({a}, {b}),") + "]\n",
    "a list of pairs of tuples": str(pairs(GRID)),
    "a list of numpy integers": "[" + rows("(np.int64({a}), np.int64({b})),") + "]",
    "json": json.dumps(pairs(PHRASES)),
    "indented json": json.dumps(EDGES, indent=2),
    "mathematica": "{" + rows("{{{a}, {b}}},").replace("\n", " ").rstrip(", ") + "}",
    "a printed array": "[" + rows(" [{a} {b}]").strip() + "]\n",
    "an array's repr": "array([" + rows("[{a}, {b}],").rstrip(",\n") + "], dtype=int32)\n",
    "savetxt": rows("{a:.18e} {b:.18e}"),
    "savetxt with a header": "# id,source,target\n" + rows("{i},{a},{b}"),
    "a matrix": matrix(" "),
    "a matrix below its size": "6\n" + matrix(" "),
    "savetxt of a matrix": matrix(" ", f"{1:.18e}", f"{0:.18e}"),
    "a matrix of weights": matrix(",", "2.5"),
    "a printed matrix": "[" + matrix(" ", "1.", "0.", "[").replace("\n", "]\n").strip() + "]",
    # Collections and other programs
    "snap": "# Nodes: 6 Edges: 8\n# FromNodeId\tToNodeId\n" + rows("{a}\t{b}"),
    "konect": "% asym positive\n% 8 6 6\n" + rows("{a} {b} 1 {i}"),
    "times": rows("{a} {b} 1 170000000{i}"),
    "n m": "6 8\n" + NUMBERS,
    "mts": "6 8\n" + NUMBERS + '* a "small, graph\n* 2 orders\n',
    "mts with zeros": "6 8\n" + NUMBERS + "0 0\n\n*remarks\n7 7\n",
    "mts with prose": "6 8\n" + NUMBERS + "this one has six vertices\n",
    "dimacs": "c small\np edge 6 8\n" + rows("e {a} {b}"),
    "metis": "% small\n6 8\n" + METIS,
    "metis with weights": "6 8 001\n" + re.sub(r"\d", r"\g<0> 9", METIS),
}

AMBIGUOUS = {  # with the format that chooses the meaning here
    "an unknown header above words": ("Zutat,Gericht\n" + CSV, "header"),
    "an index and numbers": (rows("{i},{a},{b}"), "indexed"),
    "lists without their leaves": (lists("{} {}", " ", WORDS, leaves=False), "adjlist"),
    "a title above n m": ("Dinner\n6 8\n" + NUMBERS, "nm"),
    "pandas's numbers above numbers": ("0,1\n" + rows("{a},{b}", FROM_ZERO), "header"),
    "tsort's pairs on one line": (rows("{a} {b}", WORDS).replace("\n", " "), "tsort"),
    "a time before each edge": (rows("17000{i} {a} {b} 1"), "indexed"),
}
