"""A real PostgreSQL server for one test or module."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from uuid import uuid4

from tests.support.common import free_port, missing


def _programs():
    """Debian keeps the server's programs off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else missing("needs PostgreSQL's initdb and pg_ctl")


class Postgres:
    """Serves on a free loopback port, from a folder that is removed afterwards. `url` names an empty database."""

    password = "pumps-and-tubing"

    def __enter__(self):
        try:
            import psycopg  # noqa: F401
        except ImportError:
            missing("needs psycopg")
        self._programs = _programs()
        self._user = "postgres" if os.name == "posix" and os.geteuid() == 0 else None  # it refuses to run as root
        self._folder = Path(tempfile.mkdtemp(prefix="fermentd-postgres-"))
        self.port = free_port()
        self.url = self._url("postgres")
        try:
            self._create()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_error):
        try:
            self.stop("immediate")
        finally:
            shutil.rmtree(self._folder)

    def start(self):
        """Returns once connections are accepted."""
        self._run("pg_ctl", "start", "--wait", "-D", "data", "-l", "log")

    def stop(self, mode="fast"):
        """The mode "immediate" is like a crash."""
        if (self._folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--wait", "-D", "data", "-m", mode)

    def new_database(self):
        """Returns the URL of another empty database."""
        import psycopg

        name = f"test_{uuid4().hex}"
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
        return self._url(name)

    def _url(self, database):
        return f"postgresql://fermentd:{self.password}@127.0.0.1:{self.port}/{database}"

    def _create(self):
        (self._folder / "password").write_text(self.password)
        if self._user:
            for path in (self._folder, self._folder / "password"):
                shutil.chown(path, self._user)
        login = ("-U", "fermentd", "--pwfile", "password", "--auth", "scram-sha-256")
        self._run("initdb", "-D", "data", *login, "--encoding", "UTF8", "--no-locale", "--no-sync")
        with (self._folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(f"listen_addresses = '127.0.0.1'\nport = {self.port}\n")
            settings.write("unix_socket_directories = ''\nfsync = off\n")

    def _run(self, program, *arguments):
        command = [self._programs / program, *arguments]
        done = subprocess.run(command, cwd=self._folder, user=self._user, capture_output=True, text=True, timeout=90)
        log = self._folder / "log"
        assert done.returncode == 0, done.stderr + (log.read_text() if log.exists() else "")
