"""Work that outgrows one machine, on Dask frames. It needs the extra ``hida[dask]``.

Many series: :func:`fit_groups` and :func:`score_groups`. One series whose partitions are in order of
time: :func:`log_likelihood`, :func:`log_likelihood_and_gradient`, :func:`fit`, :func:`smooth` and
:func:`predict`. Those are exact, and only O(d²) numbers for each partition leave the workers.
"""

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError("hida.dask needs Dask: pip install 'hida[dask]'") from error

from ._groups import fit_groups, score_groups
from ._series import fit, log_likelihood, log_likelihood_and_gradient, predict, smooth

__all__ = ["fit", "fit_groups", "log_likelihood", "log_likelihood_and_gradient", "predict", "score_groups", "smooth"]
