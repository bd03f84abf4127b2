"""A replica that is being written verifies if it is healthy, is undecided if it is slow, and wrong only if damaged."""

import json
import random
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from clusters import ACCOUNTS, Copier, accounts, running, transfers
from conftest import BINARY, wait_until

ROWS = "SELECT * FROM t"
TOTALS = "SELECT branch, COUNT(*) AS n, SUM(balance) AS total FROM t GROUP BY branch"


@pytest.fixture(scope="module")
def clusters():
    with running() as first, running() as second:
        yield first, second


@pytest.fixture
def source(clusters):
    for cluster in reversed(clusters):
        cluster.clear()
    return clusters[0]


@pytest.fixture
def follow(background, source):
    def start(*queries, options=()):
        asked = [word for query in queries for word in ("-q", query)]
        arguments = ["seal", *source.log(), "--save-every", "100ms", *asked, *options, "-o", "seal"]
        follower = background(*arguments, stderr=subprocess.PIPE)
        assert any("made the slot" in line for line in follower.stderr)
        return follower

    return start


def check(*arguments):
    """The exit status, and the verdict or else the message."""
    command = [BINARY, "verify", "seal", *map(str, arguments), "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stderr if done.returncode == 2 else json.loads(done.stdout)


def decided(*arguments):
    """On a busy machine a short lag may pass before anything is shown. That must never end in another verdict."""
    return wait_until(lambda: (outcome := check(*arguments))[0] != 2 and outcome, seconds=120)


def faults(verdict):
    return sorted((group["key"]["id"], group["fault"], group["key"]["balance"]) for group in verdict["groups"])


# With these the subscriber loses an update of row 901 and the delete of row 902, and has row 5000 twice.
FAULTS = """CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF TG_OP = 'INSERT' AND NEW.id = 5000 AND pg_trigger_depth() = 1 THEN INSERT INTO public.t SELECT NEW.*; END IF;
      IF TG_OP = 'UPDATE' AND OLD.id = 901 OR TG_OP = 'DELETE' AND OLD.id = 902 THEN RETURN NULL; END IF;
      RETURN coalesce(NEW, OLD);
    END $$;
    CREATE TRIGGER spoil BEFORE INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION spoil();
    ALTER TABLE t ENABLE REPLICA TRIGGER spoil"""


@pytest.fixture
def replica(source, clusters):
    """A logical replica on another server. It has no primary key, so that it can hold a row twice."""
    source.publish(ACCOUNTS, accounts(1000))
    clusters[1].sql(f"CREATE TABLE t ({ACCOUNTS.replace('PRIMARY KEY', '')}); {FAULTS}")
    clusters[1].subscribe(source)
    return clusters[1]


def test_a_hundred_checks_of_a_healthy_replica_give_no_alarm(source, replica, follow):
    follow(ROWS, TOTALS)
    with source.pgbench(transfers(800), rate=50), ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda number: check(replica.url, "--query", 1 + number % 2), range(100)))
    assert [outcome for outcome in outcomes if outcome[0] != 0] == []
    assert all(verdict["exact"] and not verdict["caveats"] and verdict["bound"] < 2**-60 for _, verdict in outcomes)
    assert len({verdict["as_of"] for _, verdict in outcomes}) > 20


def test_each_fault_of_a_subscriber_is_caught_and_named(source, replica, follow):
    follow(ROWS)
    changes = {
        "UPDATE t SET balance = 7 WHERE id = 901": [(901, "invented", 901), (901, "missing", 7)],
        "DELETE FROM t WHERE id = 902": [(902, "invented", 902)],
        "INSERT INTO t VALUES (5000, 0, 3)": [(5000, "changed", 3)],
    }
    expected = []
    with source.pgbench(transfers(800), rate=50):
        for change, named in changes.items():
            end = source.sql(f"{change}; SELECT pg_current_wal_lsn()")
            wait_until(
                lambda end=end: replica.sql(f"SELECT latest_end_lsn >= '{end}' FROM pg_stat_subscription") == "t"
            )
            status, verdict = check(replica.url)
            expected += named
            assert status == 1 and faults(verdict) == expected and verdict["groups_complete"]
            assert "has applied the log up to" in verdict["reasons"][0]


def test_a_subscriber_that_is_held_up_is_behind_and_not_wrong(source, replica, follow):
    follow(ROWS, options=["--lag", "1s"])
    assert decided(replica.url)[0] == 0
    with subprocess.Popen(replica.psql(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        print("BEGIN; LOCK t IN SHARE MODE; SELECT 1;", file=holder.stdin, flush=True)
        holder.stdout.readline()
        source.sql("DELETE FROM t WHERE id = 1; DELETE FROM t WHERE id = 2")
        status, message = wait_until(lambda: (outcome := check(replica.url))[0] != 0 and outcome)
        assert status == 2 and "the replica is behind" in message
        assert check(replica.url, "--lag", "1h")[0] == 0
    assert decided(replica.url)[0] == 0


def test_an_audit_tells_each_change_of_state_once(flowseal, background, source, replica, follow):
    follower = follow(ROWS, options=["--lag", "5s"])
    flowseal("audit", "seal", replica.url, "--once", "--state", "once")
    audit = background("audit", "seal", replica.url, "--lag", "1s", "--html", "page", stdout=subprocess.PIPE)

    def next_line(state):
        lines = (json.loads(line) for line in audit.stdout)
        line = next(line for line in lines if line["state"] != "undecided" or state == "undecided")
        assert line["state"] == state
        return line

    with source.pgbench(transfers(800), rate=20):
        assert next_line("verified")["verdict"]["as_of"]
        source.sql("DELETE FROM t WHERE id = 902")
        assert faults(next_line("wrong")["verdict"]) == [(902, "invented", 902)]
        wait_until(lambda: "invented" in Path("page").read_text())
        flowseal("audit", "seal", replica.url, "--once", "--state", "once", status=1)
        replica.sql("DELETE FROM t WHERE id = 902")
        next_line("verified")
        flowseal("audit", "seal", replica.url, "--once", "--state", "once")
    follower.send_signal(signal.SIGTERM)
    next_line("undecided")


@pytest.fixture
def copy(source):
    """The URL of a table beside the source's, which only a Copier writes."""
    source.publish(ACCOUNTS, accounts(40))
    source.sql("CREATE TABLE copy AS TABLE t")
    return f"{source.url}?table=copy"


def payments(step):
    return f"UPDATE {{t}} SET balance = balance + {random.Random(step).randint(1, 10**6)} WHERE id = {step % 30 + 1}"


@pytest.mark.parametrize("query", [ROWS, TOTALS])
def test_a_silent_copy_is_wrong_once_it_has_applied_later_changes(source, copy, follow, query):
    follow(query, options=["--lag", "1s"])
    with Copier(source, payments, lambda _: 2):
        assert decided(copy)[0] == 0
        source.sql("UPDATE t SET balance = 7 WHERE id = 33")
        status, verdict = wait_until(lambda: (outcome := decided(copy))[0] != 0 and outcome)
    assert status == 1 and "applied later changes" in verdict["reasons"][0]
    if query == ROWS:
        assert faults(verdict) == [(33, "invented", 33), (33, "missing", 7)]
    else:
        [group] = verdict["groups"]
        assert group["key"] == {"branch": 3} and group["claimed"]["total"] - group["actual"]["total"] == 26


def test_a_silent_copy_of_a_quiet_table_may_only_be_slow(source, copy, follow):
    follow(ROWS, options=["--lag", "500ms"])
    source.sql("UPDATE copy SET balance = 7 WHERE id = 33")
    status, message = check(copy)
    assert status == 2 and "may only be slow" in message


def alike_inserts(step):
    return f"INSERT INTO {{t}} VALUES ({step + 100}, {step % 3}, 1)"


def blinking(step):
    """One change that stays, and then a row that goes back and forth."""
    return f"UPDATE {{t}} SET balance = {step % 2} WHERE id = {1 if step else 2}"


@pytest.mark.parametrize(("query", "step"), [(TOTALS, alike_inserts), (ROWS, blinking), (TOTALS, blinking)])
def test_a_slow_copy_that_seems_to_keep_pace_is_not_wrong(source, copy, follow, query, step):
    """It lacks a change from before the snapshot, and takes on old changes that look just like the new ones."""
    source.sql("UPDATE t SET balance = 7 WHERE id = 33")
    with Copier(source, step, lambda _: 60) as copier:
        wait_until(lambda: copier.steps > 60)
        follow(query, options=["--lag", "300ms"])
        assert check(copy)[0] == 2


def test_a_copy_that_applies_rows_out_of_order_is_right_row_by_row(source, copy, follow):
    follow(ROWS, options=["--lag", "20s"])
    with Copier(source, payments, lambda step: 12 * (step % 2)) as copier:
        wait_until(lambda: copier.steps > 20)
        status, verdict = check(copy)
    assert status == 0 and " to " in verdict["as_of"] and "its own position" in verdict["caveats"][0]


QUERIES = [
    "SELECT * FROM t",
    "SELECT note, SUM(balance) AS total FROM t GROUP BY note",
    "SELECT branch, AVG(balance::float8 / 7) AS mean, MIN(id) AS least FROM t WHERE id > 2 GROUP BY branch",
    "SELECT id, balance FROM t WHERE balance IS NOT NULL ORDER BY balance DESC, id LIMIT 3",
]


@pytest.mark.parametrize("query", QUERIES)
def test_every_kept_state_is_the_table_as_it_was(flowseal, source, follow, query):
    # The first rows tell how large the floats are.
    source.publish(ACCOUNTS, f"{accounts(8)} UNION SELECT 9, 9, 1e8, NULL")
    follow(query, options=["--dialect", "postgres", "--lag", "1h"])
    chance = random.Random(query)
    steps = []
    for _ in range(5):
        value, note = chance.choice(["0", "NULL", "-5", "123456789"]), chance.choice(["NULL", "''", "'a'"])
        steps.append(f"""UPDATE t SET balance = {value}, note = {note} WHERE id % 3 = {chance.randrange(3)};
            UPDATE t SET id = id + 10, balance = 2e8 + id WHERE id = (SELECT min(id) FROM t)""")
    source.sql(";".join(steps[:2]))
    wait_until(lambda: check(source.url)[0] == 0)
    base = flowseal("inspect", "seal", "--server-query").stdout.strip()
    positions = []
    for number, step in enumerate(steps[2:]):
        export = "COPY ({}) TO STDOUT (FORMAT csv, HEADER) \\g {}\n".format
        exports = export(query, f"result{number}") + export(base, f"witness{number}")
        positions.append(source.sql(f"SET extra_float_digits = 3; {step}; {exports} SELECT pg_current_wal_lsn()"))
    source.sql("DELETE FROM t")
    for number, position in enumerate(positions):
        files = [f"result{number}", "--witness", f"witness{number}"]
        assert check(*files, "--as-of", position)[0] == 0
        assert check(*files, "--as-of", positions[number - 1])[0] == 1
        assert check(*files)[0] == 0


def test_each_base_of_a_composed_query_is_checked(source, replica, follow):
    follow("SELECT branch FROM t WHERE balance > 500 EXCEPT SELECT branch FROM t WHERE id = 902")
    with source.pgbench(transfers(800), rate=50):
        assert check(replica.url)[0] == 0
        source.sql("DELETE FROM t WHERE id = 902")
        assert wait_until(lambda: check(replica.url)[0]) == 1


def test_a_stopped_seal_accuses_no_copy_that_is_ahead_or_behind(flowseal, source, copy):
    def catch_up():
        flowseal("seal", *source.log(), "--until", "end", "-q", ROWS, "-o", "seal")

    catch_up()
    source.sql("DELETE FROM t WHERE id = 1; DELETE FROM copy WHERE id < 3")
    assert "the log has gone on" in check(copy)[1]
    assert "would undo that" in flowseal("repair", "seal", copy, "--sql", "copy", status=2).stderr
    catch_up()
    status, message = check(copy)
    assert status == 2 and "may only be slow" in message
    assert faults(check(copy, "--as-of", message.split()[-1])[1]) == [(2, "missing", 2)]
    source.sql(flowseal("repair", "seal", copy, "--sql", "copy").stdout)
    assert check(copy)[0] == 0


def test_the_kept_states_have_a_limit(source, copy, follow):
    follow(ROWS, options=["--lag", "1h", "--max-memory", "64M", "--threads", "1"])
    first = source.sql("SELECT pg_current_wal_lsn()")
    for _ in range(6):
        source.sql("UPDATE t SET note = repeat(md5(random()::text), 400)")
        assert check(source.url)[0] == 0
        assert Path("seal").stat().st_size < 5 << 20
    assert "keeps no state before" in check(copy, "--as-of", first)[1]
