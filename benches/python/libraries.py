"""Each library doing each job as its manual advises, with all one-off set-up done beforehand.

A builder returns None where its library lacks the kernel. Jobs return the log-likelihood; that
and its gradient; or the posterior mean and variance at the data.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import celerite2
import jax
import numpy as np
import smolgp
import tinygp
from spleaf import cov, term
from workloads import Array, Call, Workload

import hida

jax.config.update("jax_enable_x64", True)


def hida_process(workload: Workload, parameters: Array) -> hida.GaussianProcess:
    terms = [hida.Term(workload.order, *row) for row in workload.split(parameters).tolist()]
    return hida.GaussianProcess(hida.Kernel(terms), parameters[-1])


def with_hida(job: str, workload: Workload, t: Array, y: Array) -> Call:
    process = functools.partial(hida_process, workload)

    def gradient(parameters: Array) -> tuple[float, Array]:
        value, slopes = process(parameters).log_likelihood_and_gradient(t, y)
        return value, slopes[:-1]

    if job == "likelihood":
        return lambda parameters: process(parameters).log_likelihood(t, y)
    return gradient if job == "gradient" else lambda parameters: process(parameters).condition(t, y).predict()


def _marginals(y: Any, noise: Any, by_value: Any, by_noise: Any) -> tuple[Any, Any]:
    """The posterior mean and variance at the data, from the log-likelihood's slopes for each value and noise variance.

    The variances that S+LEAF and celerite2 offer take quadratic time, but their gradients are linear. With C the
    covariance of the data and w = C⁻¹y, the slopes are −wᵢ and ½(wᵢ² − C⁻¹ᵢᵢ).
    """
    inverse_diagonal = by_value**2 - 2 * by_noise
    return y + noise * by_value, noise - noise**2 * inverse_diagonal


def with_spleaf(job: str, workload: Workload, t: Array, y: Array) -> Call:
    # Each of S+LEAF's parameters is a power of one of ours, times a factor.
    kernels, own = {}, []
    for i in range(workload.terms):
        if workload.order == 0:
            kernels[f"k{i}"] = term.QuasiperiodicKernel(1.0, 0.0, 1.0, 1.0)
            own += [(f"k{i}.a", 1.0, 1.0), (f"k{i}.la", 1.0, -1.0), (f"k{i}.nu", 2 * np.pi, -1.0)]
            continue
        matern = (term.Matern32Kernel if workload.order == 1 else term.Matern52Kernel)(1.0, 1.0)
        if workload.oscillates:
            kernels[f"k{i}"] = term.SimpleProductKernel(m=matern, c=term.QuasiperiodicKernel(1.0, 0.0, 0.0, 1.0))
            own += [(f"k{i}.m_sig", 1.0, 0.5), (f"k{i}.m_rho", 1.0, 1.0), (f"k{i}.c_nu", 2 * np.pi, -1.0)]
        else:
            kernels[f"k{i}"] = matern
            own += [(f"k{i}.sig", 1.0, 0.5), (f"k{i}.rho", 1.0, 1.0)]
    own.append(("noise.sig", 1.0, 0.5))
    names, factors, powers = [entry[0] for entry in own], *np.array([entry[1:] for entry in own]).T
    matrix = cov.Cov(t, noise=term.Jitter(1.0), **kernels)

    def likelihood(parameters: Array) -> Any:
        matrix.set_param(factors * parameters**powers, names)
        return matrix.loglike(y)

    def gradient(parameters: Array) -> Any:
        return likelihood(parameters), matrix.loglike_grad(names)[1] * factors * powers * parameters ** (powers - 1)

    def posterior(parameters: Array) -> Any:
        likelihood(parameters)
        # Asking for no parameter spares the chain rule through the kernel. A is the diagonal.
        by_value, _ = matrix.loglike_grad([])
        return _marginals(y, parameters[-1], by_value, matrix._grad_A)

    return {"likelihood": likelihood, "gradient": gradient, "posterior": posterior}[job]


def with_celerite2(job: str, workload: Workload, t: Array, y: Array) -> Call | None:
    if workload.order > 1:
        return None

    def likelihood(package: Any, parameters: Any, t: Any, y: Any, noise: Any) -> Any:
        def one(row: Any) -> Any:
            if workload.oscillates:
                return package.terms.ComplexTerm(a=row[0], b=0.0, c=1 / row[1], d=2 * np.pi / row[2])
            return package.terms.Matern32Term(sigma=row[0] ** 0.5, rho=row[1])

        process = package.GaussianProcess(functools.reduce(operator.add, map(one, workload.split(parameters))))
        process.compute(t, diag=noise, check_sorted=False)
        return process.log_likelihood(y)

    if job == "likelihood":
        return lambda parameters: likelihood(celerite2, parameters, t, y, parameters[-1])
    from celerite2 import jax as in_jax

    def gradient(parameters: Any, t: Any, y: Any) -> Any:
        return jax.value_and_grad(lambda varied: likelihood(in_jax, varied, t, y, varied[-1]))(parameters)

    def posterior(parameters: Any, t: Any, y: Any) -> Any:
        slopes = jax.grad(functools.partial(likelihood, in_jax, parameters, t), argnums=(0, 1))
        by_value, by_noise = slopes(y, jax.numpy.full_like(y, parameters[-1]))
        return _marginals(y, parameters[-1], by_value, by_noise)

    return _compiled(gradient if job == "gradient" else posterior, t, y)


def _kernel(kernels: Any, workload: Workload, parameters: Any, add: Any = operator.add) -> Any:
    def one(index: int, row: Any) -> Any:
        if workload.order == 0 and hasattr(kernels, "Celerite"):
            return kernels.Celerite(row[0], 0.0, 1 / row[1], 2 * np.pi / row[2])
        # smolgp wants a name of its own for each factor.
        first, second = ({"name": f"{part}{index}"} if kernels is smolgp.kernels else {} for part in "mc")
        family = [kernels.Exp, kernels.Matern32, kernels.Matern52][workload.order]
        matern = family(scale=row[1], sigma=row[0] ** 0.5, **first)
        return matern * kernels.Cosine(scale=row[2], **second) if workload.oscillates else matern

    return functools.reduce(add, map(one, range(workload.terms), workload.split(parameters)))


class _DenseSum(tinygp.kernels.quasisep.Sum):  # type: ignore[misc]
    """tinygp's own sum keeps block matrices, which fail when it is conditioned."""

    def stationary_covariance(self) -> Any:
        return super().stationary_covariance().to_dense()

    def transition_matrix(self, X1: Any, X2: Any) -> Any:
        return super().transition_matrix(X1, X2).to_dense()


def with_tinygp(job: str, workload: Workload, t: Array, y: Array) -> Call:
    def process(parameters: Any, t: Any) -> Any:
        add = _DenseSum if job == "posterior" else operator.add
        kernel = _kernel(tinygp.kernels.quasisep, workload, parameters, add)
        return tinygp.GaussianProcess(kernel, t, diag=parameters[-1], assume_sorted=True)

    # Otherwise tinygp adds jitter to the posterior variance.
    return _jax_job(job, process, t, y, diag=0.0)


def with_smolgp(job: str, workload: Workload, t: Array, y: Array) -> Call:
    def process(parameters: Any, t: Any) -> Any:
        return smolgp.GaussianProcess(_kernel(smolgp.kernels, workload, parameters), t, noise=parameters[-1])

    return _jax_job(job, process, t, y)


def _jax_job(job: str, process: Callable[[Any, Any], Any], t: Array, y: Array, **conditioning: float) -> Call:
    def likelihood(parameters: Any, t: Any, y: Any) -> Any:
        return process(parameters, t).log_probability(y)

    def posterior(parameters: Any, t: Any, y: Any) -> Any:
        conditioned = process(parameters, t).condition(y, **conditioning).gp
        return conditioned.loc, conditioned.variance

    jobs: dict[str, Any] = {
        "likelihood": likelihood,
        "gradient": jax.value_and_grad(likelihood),
        "posterior": posterior,
    }
    return _compiled(jobs[job], t, y)


def _compiled(function: Any, t: Array, y: Array) -> Call:
    compiled, on_device = jax.jit(function), (jax.device_put(t), jax.device_put(y))
    return lambda parameters: jax.block_until_ready(compiled(parameters, *on_device))


PEERS = {"S+LEAF": with_spleaf, "celerite2": with_celerite2, "tinygp": with_tinygp, "smolgp": with_smolgp}
