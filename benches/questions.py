"""The logs of the SQL benchmark, and what each engine is asked of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    """One question in each engine's SQL. `{entity}` and `{time}` stand for a middle row's."""

    walkstore: str
    duckdb: str | None
    clickhouse: str | None
    parquet: str | None
    # Whether ClickHouse is asked something simpler, so that its answer is not checked.
    is_simplified: bool = False


@dataclass(frozen=True)
class Log:
    entity: str
    time: str
    state: str
    # Whether an entity has rows of equal times. The peers then get a column `n` that orders them.
    has_ties: bool = False

    @property
    def order(self) -> str:
        return f"{self.time}, n" if self.has_ties else self.time

    def transitions(self, columns: str) -> Question:
        before = f"lag({self.state}) OVER (PARTITION BY {self.entity} ORDER BY {self.order})"
        steps = f"SELECT {before} AS before, {self.state} FROM t"
        lag = f"SELECT before, {self.state}, count(*) FROM ({steps})"
        lag += " WHERE before IS NOT NULL GROUP BY 1, 2"
        ours = f"SELECT {columns} FROM walk_transitions('t', '{self.state}')"
        # LAG cannot tell a NULL state from the start of an entity.
        ours += " WHERE from_state IS NOT NULL"
        return Question(ours, lag, None, lag)

    def funnel(self, steps: list[str]) -> Question:
        labels = ", ".join(f"'{step}'" for step in steps)
        ours = f"walk_funnel('t', '{self.state}', [{labels}], INTERVAL '1 hour')"
        tests = ", ".join(f"{self.state} = '{step}'" for step in steps)
        call = f"windowFunnel(3600000)(toUInt64(toUnixTimestamp64Milli({self.time})), {tests})"
        each = f"SELECT {call} AS reached FROM t WHERE {self.state} IN ({labels})"
        counts = "SELECT reached, count(*) FROM {} WHERE reached > 0 GROUP BY reached"
        theirs = counts.format(f"({each} GROUP BY {self.entity})")
        return Question(counts.format(ours), counts.format(self.chains(steps)), theirs, None)

    def chains(self, steps: list[str]) -> str:
        """A funnel in DuckDB: each start is joined to the next row of each later step."""
        entity, time, clock = self.entity, self.time, "n" if self.has_ties else self.time
        rows = [f"(FROM t WHERE {self.state} = '{step}') s{at}" for at, step in enumerate(steps)]
        joins, reached = rows[0], "1"
        for at in range(1, len(steps)):
            joins += f" ASOF LEFT JOIN {rows[at]} ON s{at}.{entity} = s{at - 1}.{entity}"
            joins += f" AND s{at}.{clock} > s{at - 1}.{clock}"
            reached += f" + coalesce(s{at}.{time} <= s0.{time} + INTERVAL 1 HOUR, false)::INT"
        return f"(SELECT max({reached}) AS reached FROM {joins} GROUP BY s0.{entity})"

    def pattern(self, steps: list[str]) -> Question:
        """The steps in a row, of which the second may repeat. ClickHouse has no repeats."""
        ours = " ".join(f'"{step}"' + "+" * (at == 1) for at, step in enumerate(steps))
        letters = "abcdefgh"[: len(steps)]
        cases = " ".join(f"WHEN '{a}' THEN '{b}'" for a, b in zip(steps, letters, strict=True))
        word = f"string_agg(CASE {self.state} {cases} ELSE 'x' END, '' ORDER BY {self.order})"
        words = f"SELECT {word} AS word FROM t GROUP BY {self.entity}"
        regex = f"{letters[:2]}+{letters[2:]}"
        places = "".join(f"(?{at + 1})" for at in range(len(steps)))
        tests = ", ".join(f"{self.state} = '{step}'" for step in steps)
        clock = "n" if self.has_ties else f"toUnixTimestamp64Milli({self.time})"
        count = f"sequenceCount('{places}')(toUInt64({clock}), {tests}, true)"
        return Question(
            f"SELECT count(*) FROM walk_match('t', '{self.state}', '{ours}')",
            f"SELECT sum(len(regexp_extract_all(word, '{regex}'))) FROM ({words})",
            f"SELECT sum(found) FROM (SELECT {count} AS found FROM t GROUP BY {self.entity})",
            None,
            is_simplified=True,
        )

    def top_paths(self) -> Question:
        """Paths that tie may differ, so only the numbers of their entities are checked."""
        top = "SELECT count(*) AS entities, path FROM (SELECT {} AS path FROM t GROUP BY {})"
        top += " GROUP BY path ORDER BY entities DESC LIMIT 10"
        listed = top.format(f"array_agg({self.state} ORDER BY {self.order})", self.entity)
        rows = f"arraySort(groupArray(({self.order}, {self.state})))"
        states = f"arrayMap(row -> row.{2 + self.has_ties}, {rows})"
        ours = f"SELECT entities, path FROM walk_paths('t', '{self.state}')"
        ours += " ORDER BY entities DESC LIMIT 10"
        # DataFusion's ordered array_agg takes too long to wait for.
        return Question(ours, listed, top.format(states, self.entity), None)

    def pairs(self) -> Question:
        cells = f"SELECT count(*) AS cell FROM t GROUP BY {self.entity}, {self.state}"
        return plain(f"SELECT count(*), max(cell) FROM ({cells})")


def plain(sql: str) -> Question:
    return Question(sql, sql, sql, sql)


FLEET, SHOP = Log("device", "ts", "state"), Log("user_id", "ts", "event")
LOANS = Log("case_id", "timestamp", "activity", has_ties=True)
SOCCER = Log("match_id", "event_sec", "sub_event", has_ties=True)
COUNTS, ALL = "from_state, to_state, count", "*"

QUESTIONS: dict[str, tuple[Log, dict[str, Question]]] = {
    "fleet": (
        FLEET,
        {
            "row by key": plain("SELECT state FROM t WHERE device = {entity} AND ts = {time}"),
            "counts by state": plain("SELECT state, count(*) FROM t GROUP BY state"),
            "faults by device": plain(
                "SELECT device, count(*) FROM t WHERE state = 'fault' GROUP BY device"
            ),
            "by device and state": FLEET.pairs(),
            "transitions": FLEET.transitions(ALL),
        },
    ),
    "shop": (
        SHOP,
        {
            "one user": plain("SELECT * FROM t WHERE user_id = {entity}"),
            "by country and event": plain("SELECT country, event, count(*) FROM t GROUP BY 1, 2"),
            "events in a week": plain(
                "SELECT event, count(*) FROM t"
                " WHERE ts >= '2026-01-08' AND ts < '2026-01-15' GROUP BY event"
            ),
            "buyers": plain("SELECT count(DISTINCT user_id) FROM t WHERE event = 'purchase'"),
            "sales by country": plain(
                "SELECT country, count(amount), max(amount) FROM t"
                " WHERE event = 'purchase' GROUP BY country"
            ),
            "transitions": SHOP.transitions(ALL),
            "transitions, no durations": SHOP.transitions(COUNTS),
            "funnel": SHOP.funnel(["product", "cart", "checkout", "purchase"]),
            "pattern": SHOP.pattern(["search", "results", "product", "cart"]),
            "top paths": SHOP.top_paths(),
        },
    ),
    "bpi2012_loans": (
        LOANS,
        {
            "by resource and activity": plain(
                "SELECT resource, activity, count(*) FROM t GROUP BY 1, 2"
            ),
            "amounts by activity": plain(
                "SELECT activity, avg(amount_req), count(DISTINCT case_id) FROM t GROUP BY 1"
            ),
            "declined cases": plain(
                "SELECT count(DISTINCT case_id) FROM t WHERE activity = 'A_DECLINED'"
            ),
            "activities in a month": plain(
                "SELECT activity, count(*) FROM t"
                " WHERE timestamp >= '2011-12-01' AND timestamp < '2012-01-01' GROUP BY 1"
            ),
            "cases by resource": plain(
                "SELECT resource, count(DISTINCT case_id) FROM t"
                " WHERE lifecycle = 'COMPLETE' GROUP BY 1"
            ),
            "longest case": plain(
                "SELECT max(events), avg(events)"
                " FROM (SELECT count(*) AS events FROM t GROUP BY case_id)"
            ),
            "approved amounts": plain(
                "SELECT count(*), sum(amount_req), max(amount_req) FROM t"
                " WHERE activity IN ('A_APPROVED', 'A_ACTIVATED')"
            ),
            "transitions": LOANS.transitions(ALL),
            "top paths": LOANS.top_paths(),
        },
    ),
    "wyscout_soccer_events": (
        SOCCER,
        {
            "by match and event": SOCCER.pairs(),
            "shots by team": plain(
                "SELECT team_id, count(*), avg(x), count(*) FILTER (WHERE period = '2H') FROM t"
                " WHERE event = 'Shot' GROUP BY team_id"
            ),
            "matches with a penalty": plain(
                "SELECT count(DISTINCT match_id) FROM t WHERE sub_event = 'Penalty'"
            ),
            "fouls by match": plain(
                "SELECT match_id, count(*) FILTER (WHERE event = 'Foul'), count(*) FROM t"
                " GROUP BY 1"
            ),
            "late events": plain("SELECT event, count(*) FROM t WHERE event_sec > 2700 GROUP BY 1"),
            "places by event": plain("SELECT event, avg(x), min(y), max(y) FROM t GROUP BY 1"),
            "crosses by player": plain(
                "SELECT player_id, count(*) FROM t WHERE sub_event = 'Cross' GROUP BY 1"
            ),
            "transitions": SOCCER.transitions(ALL),
            "pattern": SOCCER.pattern(["High pass", "Air duel", "Shot"]),
        },
    ),
    "hadoop_log_events": (
        Log("container", "pos", "template"),
        {
            "templates by label": plain(
                "SELECT label, count(DISTINCT template), count(*) FROM t GROUP BY 1"
            ),
            "containers by template": plain(
                "SELECT template, count(DISTINCT container) FROM t"
                " WHERE label <> 'normal' GROUP BY 1"
            ),
        },
    ),
}
