"""Which methods to try on a square system, from what the survey has made public."""

from peer.errors import MethodError
from peer.methods.gmres import longest_basis
from peer.methods.survey import Survey

# With a shorter basis than the first, gmres comes after Jacobi. Below the second it is left out.
_AMPLE_BASIS, _USEFUL_BASIS = 64, 8


def choose(found: Survey, asked: str | None) -> tuple[list[str], str | None]:
    """The methods in order and, if the user left it to us, the reason for the first."""
    if found.symmetry < 0 and found.size % 2:
        raise MethodError(
            "the matrix is singular: it is skew-symmetric, to working precision, and of odd "
            "size. No method can solve it."
        )
    suits_cg = found.symmetry > 0 and found.one_sign
    if asked == "cg" and not suits_cg:
        raise MethodError("cg needs a symmetric definite matrix. Try --method auto.")
    if asked:
        return [asked], None
    basis = longest_basis(found.size, len(found.norms))
    gmres = ["gmres"] * (basis >= _USEFUL_BASIS)
    if found.weak_diagonal:
        return [*gmres, "cgls"], "the diagonal has zeros, or next to it"
    if suits_cg:
        return ["cg", *gmres, "cgls"], "the matrix is symmetric, with a diagonal of one sign"
    if basis >= _AMPLE_BASIS:
        return ["gmres", "jacobi", "cgls"], "the matrix does not suit cg"
    return ["jacobi", *gmres, "cgls"], "the matrix does not suit cg, and Jacobi converges quickly"
