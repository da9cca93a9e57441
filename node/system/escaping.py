"""Text from users, files and other peers, made safe to show."""


def plain(text: object) -> str:
    """One line in which every escape code, line break or invisible character is spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))
