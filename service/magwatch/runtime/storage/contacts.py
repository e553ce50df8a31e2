"""The contact journal: each contact's latest revision, and the alarms that were acknowledged.

An earlier revision stays until it has been delivered. The file is apart from the alarm journal, so
that an alarm never waits for its lock.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pydantic import ValidationError

from magwatch.runtime.storage.database import DamagedFileError, Database
from magwatch.runtime.storage.faults import Part
from magwatch.survey.dossier import Dossier, Evidence
from magwatch.survey.messages import Acknowledgement, Contact

MOST_REVISIONS = 500_000
"""A contact goes when so many messages have followed its last."""
_CONTACT = "contact"
_COLUMNS = "topic, id, revision, message, evidence, delivered"
_WRITE = f"""
    INSERT INTO messages ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)
    ON CONFLICT (topic, id, revision) DO UPDATE SET delivered = excluded.delivered
"""
_DROP_REPLACED = """
    DELETE FROM messages WHERE topic = :topic AND id = :id AND delivered
    AND revision < (SELECT max(revision) FROM messages WHERE topic = :topic AND id = :id)
"""
_TRIM = "DELETE FROM messages WHERE sequence <= (SELECT max(sequence) FROM messages) - ?"


class Notice(NamedTuple):
    """One revision of a contact, or one acknowledgement."""

    topic: str
    """Below the prefix."""
    id: str
    revision: int
    message: str
    """The JSON that is published."""
    evidence: str | None
    """Of a contact, as JSON."""
    delivered: bool

    @property
    def key(self) -> tuple[str, str, int]:
        return self.topic, self.id, self.revision

    def as_delivered(self) -> "Notice":
        return self._replace(delivered=True)

    def content(self) -> Dossier | Acknowledgement:
        if self.topic != _CONTACT:
            return Acknowledgement.model_validate_json(self.message)
        evidence = Evidence.model_validate_json(self.evidence or "")
        return Dossier(Contact.model_validate_json(self.message), evidence)


class ContactJournal(Database):
    NAME = "contacts"
    VERSION = 1
    TABLES = """
        CREATE TABLE messages (
            sequence INTEGER PRIMARY KEY,
            topic TEXT NOT NULL,
            id TEXT NOT NULL,
            revision INTEGER NOT NULL,
            message TEXT NOT NULL,
            evidence TEXT,
            delivered INTEGER NOT NULL,
            UNIQUE (topic, id, revision)
        )
    """
    part: Part = "contacts"

    def entry_of(self, news: Dossier | Acknowledgement) -> Notice:
        if isinstance(news, Acknowledgement):
            topic = f"{news.sensor}/acknowledgement"
            return Notice(topic, news.id, 1, news.model_dump_json(), None, False)
        contact, evidence = news.contact, news.evidence.model_dump_json()
        message = contact.model_dump_json()
        return Notice(_CONTACT, contact.id, contact.revision, message, evidence, False)

    def write(self, entries: Iterable[Notice]) -> None:
        """Adds the new entries and updates the delivery of known ones."""
        entries = list(entries)
        with self._transaction() as database:
            database.executemany(_WRITE, entries)
            database.executemany(_DROP_REPLACED, (each._asdict() for each in entries))
            database.execute(_TRIM, (MOST_REVISIONS,))

    def read(self) -> Iterator[Notice]:
        """Every entry, oldest first."""
        return (_checked(Notice(*row)) for row in self._rows("messages", _COLUMNS))


def latest(notices: Iterable[Notice]) -> Iterator[Dossier | Acknowledgement]:
    """Without the revisions that a higher one replaces."""
    kept: dict[tuple[str, str], Notice] = {}
    for notice in notices:
        kept[notice[:2]] = max(kept.pop(notice[:2], notice), notice, key=lambda each: each.revision)
    return (notice.content() for notice in kept.values())


def _checked(notice: Notice) -> Notice:
    try:
        content = notice.content()
    except ValidationError:
        raise DamagedFileError("it holds a message that is no contact") from None
    told = (content.contact.id, content.contact.revision) if isinstance(content, Dossier) else None
    if told not in (None, (notice.id, notice.revision)):
        raise DamagedFileError("it holds a row that disagrees with its message")
    return notice._replace(delivered=bool(notice.delivered))
