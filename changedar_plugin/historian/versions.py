"""What differs between the versions of InfluxDB, as their source has it."""

import re
import shlex
from dataclasses import dataclass

# InfluxDB 3 and Cloud give these the status of a bad point, 400 or 422.
DATABASE_REFUSAL = re.compile(
    r"invalid character in database|db name |db cannot|namespace name|new database would exceed"
    r"|exceed number of tables",
    re.IGNORECASE,
)
THIRD_DATABASE_NAME = re.compile(r"[A-Za-z0-9][\w-]*(?:/[\w-]+)?", re.ASCII)
CORE_DATABASES = 5
NOT_FOUND = re.compile(r"(?:database|retention policy|bucket|mapping|namespace)\b.*not found", re.I)


@dataclass(frozen=True)
class Version:
    """One that is not known is asked only what every version answers."""

    name: str = ""
    build: str = ""

    @property
    def number(self) -> tuple[int, ...]:
        found = None if self.is_cloud else re.match(r"v?(\d+)\.(\d+)", self.name)
        return tuple(map(int, found.groups())) if found else ()

    @property
    def is_cloud(self) -> bool:
        return "cloud" in f"{self.name} {self.build}".lower()

    @property
    def is_third(self) -> bool:
        return self.number >= (3,)

    @property
    def takes_several_statements(self) -> bool:
        return bool(self.number) and not (3,) <= self.number < (3, 7)

    @property
    def is_first_or_second(self) -> bool:
        """There no write creates a database, and no reply is empty."""
        return (1,) <= self.number < (3,)

    @property
    def may_need_mapping(self) -> bool:
        return self.is_cloud or self.number[:1] == (2,)

    def database(self, bucket: str, writing: bool = False) -> dict[str, str]:
        """A bucket "a/b" is the database a with the retention policy b.

        InfluxDB 3 writes that to a database called "a/b", and ignores the policy of a query.
        """
        database, _, policy = bucket.partition("/")
        if self.is_third and not writing:
            return {"db": database if policy in ("autogen", "default") else bucket}
        return {"db": database} | ({"rp": policy} if policy else {})


def mapping_advice(bucket: str) -> str:
    """Cloud, and InfluxDB 2 before 2.4, know a bucket by this name only once it is mapped."""
    database, _, policy = bucket.partition("/")
    place = shlex.join(["--db", database, "--rp", policy or "autogen"])
    return (
        "If the bucket exists and the token may read it, it needs a DBRP mapping. Take its id from "
        f"`influx bucket list`, and run `influx v1 dbrp create --bucket-id ID {place} --default`."
    )
