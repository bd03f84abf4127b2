"""The runs that both the release and the binary under test make, in the current folder."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
from pathlib import Path

from conftest import BINARY, ROOT, private_copy, wait_until
from release_queries import RESUMED_KEYS, RESUMED_OPTIONS, RESUMED_SKETCHES, SKETCHES, by_packet
from release_streams import write_half

HERE = Path(__file__).resolve().parent
FROZEN = HERE / "frozen"
FIXTURES = ROOT.resolve() / "tests/fixtures/1-halves"
WHOLE_FIXTURES = FIXTURES.parent / "1"
PROGRAM = Path(BINARY).resolve()
BUILT = PROGRAM.parent
ENVIRONMENT = os.environ | {"FLOWSEAL_KEY": private_copy(WHOLE_FIXTURES / "key")}
WITH_THE_LIBRARY = ["--edition=2024", f"-Ldependency={BUILT}/deps", f"--extern=flowseal={BUILT}/libflowseal.rlib"]


def execute(*command, status=0, **options):
    """Returns the standard output. `status` is the exit status that is due, or a list of those that will do."""
    words = [*map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300, env=ENVIRONMENT, **options)
    allowed = status if isinstance(status, list) else [status]
    assert done.returncode in allowed, f"{shlex.join(words)[:500]}\n{done.stdout[:4000]}\n{done.stderr[-4000:]}"
    return done.stdout


def run(*arguments, status=0):
    return execute(PROGRAM, *arguments, status=status)


def reports(*arguments, status=0):
    return [json.loads(line) for line in run(*arguments, "--format", "json", status=status).split("\n")[:-1]]


def report(*arguments, status=0):
    (only,) = reports(*arguments, status=status)
    return only


def rustc(*arguments):
    """From the repository's root, so that rustup chooses the compiler that built the library."""
    execute("rustc", *WITH_THE_LIBRARY, *arguments, "--out-dir", Path.cwd(), cwd=ROOT)


def seal(options, queries, stream, output):
    run("seal", *shlex.split(options), *(f"--query={query}" for query in queries), stream, "-o", output)
    return output


def sketch(options, stream, output):
    # Some summaries depend on the order of the rows.
    run("sketch", *shlex.split(options), "--threads", 1, stream, "-o", output)
    return output


def first_sketch(name, folder):
    return (WHOLE_FIXTURES if name == "weighted" else folder) / f"{name}.sketch"


def answers(path, questions, first):
    """What a sketch says of itself and to each question, less the prose and what depends on the layout in memory."""
    said = {"inspect": report("inspect", path)}
    for question in questions.split("; "):
        words = [first if word == "FIRST" else word for word in shlex.split(question)]
        said[question] = report("ask", path, *words)
        said[question]["rows"].sort(key=lambda row: json.dumps(row["key"]))
    for answer in said.values():
        for field in ["notes", "warnings", "memory"]:
            answer.pop(field, None)
    return said


def sketch_answers(name, folder):
    """The answers of the release's first half, of the second half by itself, and of the two merged."""
    (stream, options, questions), first = SKETCHES[name], first_sketch(name, folder)
    second = sketch(options, write_half(stream, 1), "second.sketch")
    run("merge", first, second, "-o", "merged.sketch")
    paths = {"first": first, "second": second, "merged": "merged.sketch"}
    return {stage: answers(path, questions, first) for stage, path in paths.items()}


@contextlib.contextmanager
def started(*command, ready):
    """A process that runs until the block ends. It yields the file of its standard output."""
    number = len([*Path().glob("*.err")])
    out, err = Path(f"{number}.out"), Path(f"{number}.err")
    with out.open("w") as stdout, err.open("w") as stderr:
        child = subprocess.Popen([*map(str, command)], stdout=stdout, stderr=stderr, env=ENVIRONMENT)
    try:
        wait_until(lambda: ready in err.read_text() or child.poll() is not None)
        assert ready in err.read_text(), err.read_text()
        yield out
        child.send_signal(signal.SIGINT)
        assert child.wait(30) == 0, err.read_text()
    finally:
        child.kill()
        child.wait()


def capture(half, *arguments):
    """Runs a command on a veth pair in a network namespace of its own, and sends half of the packets over it."""
    name = f"flowseal-release-{os.getpid()}"
    inside = ["ip", "netns", "exec", name]
    execute("ip", "netns", "add", name)
    try:
        # Without IPv6 the link sends nothing of its own.
        quiet = "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 > $f"
        pair = "ip link add feed type veth peer name tap; ip link set feed up; ip link set tap up"
        execute(*inside, "sh", "-ec", f"{quiet}; {pair}")
        with started(*inside, PROGRAM, *arguments, "-i", "tap", "--ring", "8M", "--threads", 1, ready="listening"):
            execute(*inside, "tcpreplay", "-q", "--topspeed", "-i", "feed", write_half("packets.pcap", half))
    finally:
        execute("ip", "netns", "delete", name)


def capture_seal(half, path):
    capture(half, "seal", "-q", by_packet(RESUMED_KEYS), *RESUMED_OPTIONS.split(), "-o", path)


def resumed_answers(name, folder):
    """The answers of the release's first half, and of a copy that a capture of the second has added to."""
    (options, questions), first = RESUMED_SKETCHES[name], first_sketch(name, folder)
    Path("resumed.sketch").write_bytes(first.read_bytes())
    capture(1, "sketch", *shlex.split(options), "--every", "1h", "-o", "resumed.sketch")
    resumed = answers("resumed.sketch", questions, first)
    for answer in resumed.values():
        del answer["time"]
    return {"first": answers(first, questions, first), "resumed": resumed}
