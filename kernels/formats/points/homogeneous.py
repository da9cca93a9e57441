"""Whether rows are homogeneous coordinates, or ordinary ones that still need their 1."""

from fractions import Fraction

from treeswarm.kernels.formats.points.rows import Listing, Notes


def are_homogeneous(listing: Listing, points: list[list[Fraction]], notes: Notes) -> bool:
    if _is_level(points):
        # The added 1 is then a linear function of the others, so it changes no dependence.
        for end, at in (("ends", -1), ("begins", 0)):
            if all(point[at] == 1 for point in points):
                other = "--no-homogeneous" if listing.may_be_topcom else "--homogeneous"
                notes.remarks.append(
                    f"Every row {end} with 1, so it may be homogeneous or ordinary; {other} takes "
                    "the other reading, which has the same triangulations."
                )
                break
        return listing.may_be_topcom
    if not listing.may_be_topcom:
        return False
    if listing.generators and all(map(any, points)):  # Only TOPCOM's format has symmetries.
        return True
    # A row of zeros is no homogeneous point, and TOPCOM reads no decimals, nor numpy's print.
    has_decimals = any("." in cell for row in listing.rows for cell in row.cells)
    is_ordinary = not all(map(any, points)) or has_decimals or not listing.has_commas
    if is_ordinary and listing.generators is None:
        notes.doubts.append(
            "The rows are taken for ordinary points. If they are homogeneous, as TOPCOM reads "
            "them, give --homogeneous."
        )
        return False
    notes.doubts.append(
        "The rows are taken for homogeneous vectors, as TOPCOM reads them, though they do not end "
        "with 1; --homogeneous confirms that. For ordinary points, give --no-homogeneous."
    )
    return True


def _is_level(points: list[list[Fraction]]) -> bool:
    """Whether one coordinate, or the sum of all, is the same throughout, and not 0."""
    columns = [*zip(*points, strict=True)]
    if any(each[0] and each.count(each[0]) == len(each) for each in columns):
        return True
    # Only whole numbers are added: a sum of fractions could grow past every limit.
    if any(x.denominator != 1 for point in points for x in point):
        return False
    sums = {sum(x.numerator for x in point) for point in points}
    return len(sums) == 1 and sums != {0}
