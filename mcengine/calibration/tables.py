"""`tables`: what a store holds; merging two stores, and verifying one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

from mcengine.calibration.coherence_table import CoherenceTable
from mcengine.calibration.command_table import CommandTable, table_of
from mcengine.calibration.identities import chosen_entries
from mcengine.calibration.kinds import KINDS
from mcengine.calibration.levels import stored_levels, summarise
from mcengine.calibration.p_values import with_nulls
from mcengine.calibration.spectrum_table import Calibration
from mcengine.calibration.table_kind import bin_count
from mcengine.common.checks import alpha_of_sigma
from mcengine.common.errors import InputError, StoreError, warn
from mcengine.common.results import Result
from mcengine.engine.options import DEFAULT_ALPHAS, Run, alpha_list, alphas_of
from mcengine.options.shared import StorePath
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import FOR_COMMANDS, TablesOptions
from mcengine.store.distribution import realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.fetching import UnreachableError
from mcengine.store.files import scratch_name, writing_to
from mcengine.store.laws import copy_laws
from mcengine.store.pool import pooled
from mcengine.store.store import Store


@dataclass(frozen=True)
class Stored:
    """An ensemble that is not a table of thresholds: a comparison's, a fit's or a scan's, say."""

    key: str
    kind: str
    n_bins: int | None
    realizations: int
    route: str
    seed: int
    labels: dict[str, Any]


@dataclass(frozen=True)
class Tables(Result):
    """A store's tables of thresholds for spectra and for `coherence`, its other ensembles, and its unfinished runs.

    `commands` are the tables that a command reads, if those were asked for with `for_`.
    """

    store: str
    tables: tuple[Calibration, ...]
    coherence: tuple[CoherenceTable, ...] = field(default=(), kw_only=True)
    commands: tuple[CommandTable, ...] = field(default=(), kw_only=True)
    others: tuple[Stored, ...]
    unfinished: tuple[str, ...]

    def of_every_kind(self) -> tuple[Any, ...]:
        """The store's tables of thresholds."""
        return (
            *(table for kind in reversed(KINDS.values()) for table in getattr(self, kind.listed_in)),
            *self.commands,
        )


@dataclass(frozen=True)
class Verified(Result):
    store: str
    ensembles: int
    unfinished: tuple[str, ...]


@dataclass(frozen=True)
class Merged(Result):
    store: str
    added: int
    present: int


def _order(table: Any) -> tuple[Any, ...]:
    return table.model, table.window, table.average, round(table.overlap, 2), table.averages, table.n_bins


def _table(store: Store, ensemble: Ensemble, alphas: Sequence[float] | None) -> Any:
    """A table at these alphas; by default the usual ones, and the smaller ones that it was calibrated for."""
    run, recorded = Run(route=ensemble.lineage.route, store=store.address), store.alphas(ensemble.key)
    if alphas is not None:
        far = stored_levels(ensemble, run, alphas)
    else:  # older stores have no record, and whole sigmas stand in for it
        far = stored_levels(ensemble, run, recorded or [alpha_of_sigma(sigma) for sigma in (4, 5, 6)])
        plain = (alpha for alpha in recorded if realizations_needed(alpha) <= ensemble.realizations)
        alphas = sorted({*DEFAULT_ALPHAS, *plain, *far}, reverse=True)
    return with_nulls(summarise(ensemble, alphas, far, strict=False), ensemble, store)


@spelled_out
def tables(**options: Unpack[TablesOptions]) -> Tables:
    """Everything in a store.

    With no `alpha`, a table has the usual levels, and the smaller ones that it was calibrated for.

    Returns
    -------
    Tables
        The tables of thresholds, the other ensembles, and the unfinished runs.

    Examples
    --------
    >>> _ = mcengine.calibrate(bins=20, store="ours")
    >>> mcengine.tables(store="ours").tables[0].n_bins
    20
    """
    store, alpha = options.get("store"), alphas_of(options)
    opened, alphas = Store(store, alone=True), None if alpha is None else alpha_list(alpha)
    if store is not None and not opened.exists:
        warn(f"there is no store at {opened.path}")
    found, others = {kind.listed_in: list[Any]() for kind in KINDS.values()}, []
    pools = set[tuple[str, str, int]]()
    entries, found["commands"] = chosen_entries(opened, options.get("where")), []
    if command := options.get("for_"):
        own = set(chosen_entries(opened, {"kind": FOR_COMMANDS[command].kind}))
        entries = [entry for entry in entries if entry in own]
    for ensemble in map(opened.open, entries):
        identity, lineage = ensemble.identity, ensemble.lineage
        if kind := KINDS.get(identity["kind"]):
            if not options.get("pool"):
                found[kind.listed_in].append(_table(opened, ensemble, alphas))
            elif (pool := (ensemble.key, lineage.route, lineage.kernel)) not in pools:
                pools.add(pool)
                found[kind.listed_in].append(_table(opened, pooled(opened, ensemble), alphas))
        elif command:
            found["commands"].append(table_of(ensemble, alphas or DEFAULT_ALPHAS, opened))
        else:
            setup = identity.get("of", identity).get("setup")  # a tail's is that of its experiment
            n_bins = None if setup is None else bin_count(setup)
            labels = ensemble.attributes["labels"]
            others.append(
                Stored(
                    ensemble.key, identity["kind"], n_bins, ensemble.realizations, lineage.route, lineage.seed, labels
                )
            )
    listed = {name: tuple(sorted(own, key=_order)) for name, own in found.items()}
    return Tables(opened.name, others=tuple(others), unfinished=tuple(opened.drafts()), **listed)


def verify_store(*, store: StorePath | None = None) -> Verified:
    """Read every ensemble in full against its checksums.

    Parameters
    ----------
    store : path, optional
        The store's folder: by default MCENGINE_STORE, else a per-user one.

    Returns
    -------
    Verified
        How many ensembles there are, all of them sound.

    Raises
    ------
    StoreError
        If any is damaged. It names them all.

    Examples
    --------
    >>> _ = mcengine.calibrate(bins=20, store="ours")
    >>> mcengine.verify_store(store="ours").ensembles
    1
    """
    opened = Store(store, alone=True)
    if opened.published:
        opened.published = opened.published.uncached()
    return _verified(opened)


def _verified(opened: Store) -> Verified:
    if not opened.exists:
        raise StoreError(f"there is no store at {opened.path}")
    entries, faults = opened.entries(), []
    for entry in entries:
        try:
            opened.open(entry).verify()
        except UnreachableError:
            raise
        except StoreError as error:
            faults.append(str(error))
    if faults:
        raise StoreError("\n".join(faults))
    return Verified(opened.name, len(entries), tuple(opened.drafts()))


def merge_stores(source: StorePath, *, store: StorePath | None = None) -> Merged:
    """Copy the finished ensembles that a store lacks, or has fewer realizations of.

    Ensembles of different seeds stay apart.

    Parameters
    ----------
    source : path
        The store to copy from. It is verified first, and left as it is.
    store : path, optional
        The store's folder: by default MCENGINE_STORE, else a per-user one.

    Returns
    -------
    Merged
        How many were added, and how many were there already.

    Examples
    --------
    >>> _ = mcengine.calibrate(bins=20, store="ours")
    >>> mcengine.merge_stores("ours", store="theirs").added
    1
    """
    target = Store(store)
    if target.published:
        raise InputError(f"{target.name} is published, and only read; merge into a local store, and publish that again")
    origin = Store(source, alone=True)
    _verified(origin)
    entries, added = origin.entries(), 0
    for entry in entries:
        key = entry.folder.parent.name
        with target.locked(key, entry.lineage) as work, writing_to(target.path):
            own = [e for e in target.entries(key) if e.lineage == entry.lineage]
            if own and own[0].realizations >= entry.realizations:
                Ensemble(own[0])  # a damaged copy must not pass for present
                continue
            ensemble = origin.open(entry)
            ensemble.copy_to(copy := scratch_name(work))
            target.publish(copy, key, entry.lineage, ensemble.realizations)
            added += 1
    for key in {entry.folder.parent.name for entry in entries}:
        target.keep_alphas(key, origin.alphas(key))
    copy_laws(origin, target)
    return Merged(str(target.path), added, len(entries) - added)
