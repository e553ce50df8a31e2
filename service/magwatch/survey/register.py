"""The list of contacts: their ids, numbers and revisions, and where they lie."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from magwatch.messages import Position, from_unix, known, rounded
from magwatch.survey.dossier import Dossier, Evidence
from magwatch.survey.estimates import RADIUS_95, Estimate
from magwatch.survey.messages import MAX_NOTE, Contact
from magwatch.survey.places import Index, Plane
from magwatch.survey.positioning import lag_caution
from magwatch_adapters.errors import InputError

MOST_CONTACTS = 10_000
_MOST_PASSES = 1000
"""Of one contact. The oldest go first."""


class Register:
    """Keeps the ``most`` that were revised last, and counts those that it has let go.

    ``shared_error_m`` is, by sensor, the standard error in each coordinate that all lines share.
    """

    def __init__(self, cube_m: float, shared_error_m: Mapping[str, float], most: int) -> None:
        self.forgotten = 0
        self.shapes: Counter[str] = Counter()
        """How many contacts of each shape there are, less those merged."""
        self._most, self._shared_error_m = most, shared_error_m
        self._dossiers: dict[str, Dossier] = {}
        self._index: Index[str] = Index(cube_m)
        self._holders: Counter[str] = Counter()
        self._number = 0

    def __iter__(self) -> Iterator[Dossier]:
        """Those not merged, the latest revised first."""
        return (each for each in reversed(self._dossiers.values()) if not each.contact.merged_into)

    def get(self, contact_id: str) -> Dossier | None:
        """The contact, or the one that it has been merged into."""
        dossier = self._dossiers.get(contact_id)
        merged_into = dossier.contact.merged_into if dossier else None
        return self.get(merged_into) if merged_into else dossier

    def holds(self, alarm_id: str) -> bool:
        return alarm_id in self._holders

    def near(self, position: Position, radius_m: float) -> list[Dossier]:
        """Every contact that lies or was passed within the radius, and some more, by number."""
        found = (self._dossiers[each] for each in self._index.near(position, radius_m))
        return sorted(found, key=lambda dossier: dossier.contact.number)

    def file(self, dossier: Dossier) -> Dossier:
        contact, passes = dossier.contact, dossier.evidence.passes
        self._remove(contact.id)
        self._dossiers[contact.id] = dossier._replace(profiles=None)
        self._number = max(self._number, contact.number)
        if not contact.merged_into:
            self.shapes[contact.shape] += 1
            self._holders.update(contact.alarms)
            places = [contact.position, *(each.position for each in passes)]
            self._index.put(contact.id, [at.lat for at in places], [at.lon for at in places])
        if len(self._dossiers) > self._most:
            self._remove(next(iter(self._dossiers)))
            self.forgotten += 1
        return dossier

    def annotate(self, contact_id: str, label: str | None, note: str | None) -> Dossier:
        dossier = self.get(contact_id)
        if dossier is None:
            raise InputError(f"there is no contact {contact_id!r:.100}")
        return self.file(dossier._replace(contact=dossier.contact.annotated(label, note)))

    def revise(self, old: Sequence[Dossier], new: Sequence[Estimate]) -> list[Dossier]:
        """Puts the estimates in place of some contacts, and returns the revisions that this takes.

        An estimate goes on under the id of the oldest contact whose passes went mostly to it.
        """
        heirs: dict[int, list[Contact]] = {index: [] for index in range(len(new))}
        for dossier in sorted(old, key=lambda dossier: dossier.contact.number):
            contact = dossier.contact
            heirs[max(heirs, key=lambda k: _kinship(contact, new[k], not heirs[k]))].append(contact)
        revisions = []
        for index, estimate in enumerate(new):
            before, merged = next(iter(heirs[index]), None), heirs[index][1:]
            contact = self._contact(estimate, before, merged)
            changed = before is None or contact != before
            if changed:
                contact = contact.model_copy(update={"revision": contact.revision + 1})
            dossier = self.file(Dossier(contact, estimate.evidence, estimate.profiles))
            revisions += [dossier] * changed
            for each in merged:
                gone = {"revision": each.revision + 1, "merged_into": contact.id}
                evidence = Evidence(passes=())
                revisions.append(self.file(Dossier(each.model_copy(update=gone), evidence, [])))
        return revisions

    def _contact(self, new: Estimate, before: Contact | None, merged: list[Contact]) -> Contact:
        passes = sorted(new.evidence.passes, key=lambda each: each.time_s)[-_MOST_PASSES:]
        shared_m = max(self._shared_error_m.get(each.sensor, 0.0) for each in passes)
        earlier = [before, *merged] if before else []
        notes = dict.fromkeys(each.note for each in earlier if each.note)
        return Contact(
            id=before.id if before else self._new_id(passes[0].alarm),
            revision=before.revision if before else 0,
            number=before.number if before else self._number + 1,
            shape=new.shape,
            position=new.position,
            error_m=float(f"{math.hypot(new.error_m, RADIUS_95 * shared_m):.3g}"),
            located=new.located,
            below_m=known(new.below_m),
            moment_am2=known(new.moment_am2),
            peak_nt=max(passes, key=lambda each: each.strength).peak_nt,
            fit=None if new.fit is None else round(new.fit, 3),
            alarms=[each.alarm for each in passes],
            first_time=from_unix(passes[0].time_s),
            last_time=from_unix(passes[-1].time_s),
            path=new.path,
            lag_m=new.lag_m and rounded(new.lag_m),
            caution=lag_caution(new.lag_m),
            label=next((each.label for each in earlier if each.label), None),
            note="\n".join(notes)[:MAX_NOTE] or None,
        )

    def _new_id(self, alarm_id: str) -> str:
        """From its first pass, so that a replay and a restarted service give the same."""
        names = (f"contact-{alarm_id}" + f"-{n}" * (n > 1) for n in count(1))
        return next(name for name in names if name not in self._dossiers)

    def _remove(self, contact_id: str) -> None:
        dossier = self._dossiers.pop(contact_id, None)
        if dossier and not dossier.contact.merged_into:
            self._index.remove(contact_id)
            self.shapes[dossier.contact.shape] -= 1
            for alarm_id in dossier.contact.alarms:
                self._holders[alarm_id] -= 1
                if not self._holders[alarm_id]:
                    del self._holders[alarm_id]


def _kinship(
    contact: Contact, estimate: Estimate, unclaimed: bool
) -> tuple[bool, bool, int, float]:
    shared = len({each.alarm for each in estimate.evidence.passes} & set(contact.alarms))
    apart_m = abs(Plane.at(contact.position).of(estimate.position))
    return shared > 0, unclaimed, shared, -apart_m
