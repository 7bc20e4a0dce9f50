//! Random queries on the table `t`, each of which has one right answer.

use fastrand::Rng;

const COLUMNS: [&str; 8] = ["id", "k", "s", "c", "f", "ts", "d", "p"];

pub(super) struct Query {
    /// Its filters are calls of `hidden`, which gives back its argument.
    pub(super) sql: String,
    /// Whether the order of its rows is part of the answer.
    pub(super) is_ordered: bool,
}

impl Query {
    /// It favours the columns that files are sorted by, since that is where plans differ.
    pub(super) fn random(rng: &mut Rng, sorted_by: &[&'static str], has_odd_floats: bool) -> Self {
        let mut writer = Writer { rng, sorted_by, has_odd_floats };
        let (sql, is_ordered) = match writer.rng.u8(..20) {
            0 => (format!("SELECT id, {} FROM t {}", writer.value(), writer.filter()), false),
            1..=4 => (writer.top(), true),
            5..=7 => (format!("SELECT {} FROM t {}", writer.aggregates(), writer.filter()), false),
            8..=10 => writer.groups(),
            11 => writer.distinct(),
            12..=14 => writer.join(),
            15 | 16 => (writer.window(), false),
            17 => (writer.over_a_limit(), true),
            18 => (writer.subquery(), false),
            _ => (writer.union(), true),
        };
        Self { sql, is_ordered }
    }
}

struct Writer<'a> {
    rng: &'a mut Rng,
    sorted_by: &'a [&'static str],
    /// Whether `f` may be NaN or −0.0, and so has no one least or greatest value.
    has_odd_floats: bool,
}

/// Expressions of a column, with a value that each can have. Many do not keep the column's order.
fn expressions(column: &str) -> &'static [(&'static str, &'static str)] {
    match column {
        "id" => &[
            ("id", "17"),
            ("id + 1", "9"),
            ("-id", "-20"),
            ("id % 7", "3"),
            ("CAST(id AS VARCHAR)", "'2'"),
            ("TRY_CAST(id AS TINYINT)", "100"),
        ],
        "k" => &[
            ("k", "1"),
            ("k * -2", "-2"),
            ("abs(k)", "1"),
            ("CAST(k AS BOOLEAN)", "true"),
            ("coalesce(k, 2)", "2"),
            ("CAST(k AS DOUBLE)", "0.0"),
        ],
        "s" => {
            &[("s", "'10'"), ("CAST(s AS INT)", "9"), ("TRY_CAST(s AS DOUBLE)", "2.0"), ("s || 'x'", "'2x'")]
        }
        "c" => {
            &[("c", "'a'"), ("nullif(c, '')", "'B'"), ("coalesce(c, 'a')", "'a_b'"), ("c IS NULL", "false")]
        }
        "f" => &[("f", "0.0"), ("f + 1", "1.0"), ("f > 0", "true"), ("TRY_CAST(f AS INT)", "0")],
        "ts" => &[
            ("ts", "TIMESTAMP '1970-01-01 01:30:00'"),
            ("CAST(ts AS TIME)", "TIME '21:30:00'"),
            ("CAST(ts AS DATE)", "DATE '1970-01-02'"),
            ("ts + INTERVAL '1 day'", "TIMESTAMP '1970-01-02 01:30:00'"),
        ],
        "d" => &[("d", "1.5"), ("CAST(d AS INT)", "1"), ("CAST(d AS VARCHAR)", "'-1.0'"), ("-d", "0.5")],
        _ => &[("p", "9"), ("CAST(p AS VARCHAR)", "'9'"), ("p % 2", "0")],
    }
}

impl Writer<'_> {
    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn several(&mut self, most: usize, write: impl Fn(&mut Self) -> String) -> Vec<String> {
        let mut items: Vec<String> = Vec::new();
        for _ in 0..self.rng.usize(1..=most) {
            let item = write(self);
            if !items.contains(&item) {
                items.push(item);
            }
        }
        items
    }

    fn column(&mut self) -> &'static str {
        if self.sorted_by.is_empty() || self.rng.bool() {
            self.one_of(&COLUMNS)
        } else {
            self.one_of(self.sorted_by)
        }
    }

    fn expression(&mut self) -> (&'static str, &'static str) {
        let all = expressions(self.column());
        if self.rng.bool() { all[0] } else { self.one_of(all) }
    }

    fn value(&mut self) -> String {
        self.expression().0.to_owned()
    }

    /// Often a stretch of the columns that files are sorted by.
    fn keys(&mut self) -> Vec<String> {
        if self.sorted_by.is_empty() || self.rng.bool() {
            return self.several(3, Self::value);
        }
        let start = if self.rng.u8(..4) == 0 { self.rng.usize(..self.sorted_by.len()) } else { 0 };
        let keys = &self.sorted_by[start..=self.rng.usize(start..self.sorted_by.len())];
        (self.rng.u8(..6) == 0).then_some(&"p").into_iter().chain(keys).map(ToString::to_string).collect()
    }

    fn condition(&mut self, depth: u32) -> String {
        let (value, literal) = self.expression();
        let not = self.one_of(&["", "NOT "]);
        match self.rng.u8(..if depth == 0 { 10 } else { 15 }) {
            0..=2 => format!("({value}) = {literal}"),
            3..=5 => format!("({value}) {} {literal}", self.one_of(&["<", "<=", ">", ">=", "<>"])),
            6 => format!("({value}) IS {not}NULL"),
            7 => format!("(({value}) IS {not}DISTINCT FROM {})", self.one_of(&[literal, "NULL"])),
            8 => format!("({value}) {not}IN ({literal}, {})", self.one_of(&[literal, "NULL"])),
            9 => format!("c {not}LIKE '{}'", self.one_of(&["a%", "a\\_%", "_", "%b"])),
            10 => format!("NOT ({})", self.condition(depth - 1)),
            11 | 12 => format!("({} OR {})", self.condition(depth - 1), self.condition(depth - 1)),
            _ => format!("{} AND {}", self.condition(depth - 1), self.condition(depth - 1)),
        }
    }

    fn filter(&mut self) -> String {
        match (self.rng.u8(..6), self.sorted_by.first()) {
            (0 | 1, _) => String::new(),
            (2, Some(first)) => format!("WHERE hidden({first} = {})", expressions(first)[0].1),
            _ => format!("WHERE hidden({})", self.condition(2)),
        }
    }

    fn order(&mut self, keys: &[String]) -> String {
        let directions = ["", "", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"];
        let shared = self.one_of(&directions);
        let is_mixed = self.rng.u8(..4) == 0;
        let keys = keys
            .iter()
            .map(|key| format!("{key}{}", if is_mixed { self.one_of(&directions) } else { shared }));
        format!("ORDER BY {}", Vec::from_iter(keys).join(", "))
    }

    fn limit(&mut self, keys: &[String]) -> String {
        // DataFusion's top-k takes the two zeros now for a tie and now for two values.
        let has_zeros = keys[..keys.len() - 1].iter().any(|key| ["f", "a.v"].contains(&&**key));
        match self.rng.u8(..5) {
            _ if has_zeros && self.has_odd_floats => String::new(),
            0 => String::new(),
            1 => format!("LIMIT {} OFFSET {}", self.rng.u8(..12), self.rng.u8(..5)),
            _ => format!("LIMIT {}", self.rng.u8(1..12)),
        }
    }

    /// A query of these outputs, sorted by them all.
    fn sorted(&mut self, select: &str, outputs: &[String], rest: &str) -> String {
        let limit = self.limit(outputs);
        let names = Vec::from_iter((0..outputs.len()).map(|position| format!("o{position}")));
        let outputs =
            Vec::from_iter(outputs.iter().zip(&names).map(|(output, name)| format!("{output} AS {name}")));
        format!("{select} {} {rest} {} {limit}", outputs.join(", "), self.order(&names))
    }

    fn top(&mut self) -> String {
        let mut keys = self.keys();
        let rest = format!("FROM t {}", self.filter());
        keys.extend((self.rng.u8(..4) == 0).then(|| "id".to_owned()));
        self.sorted("SELECT", &keys, &rest)
    }

    fn aggregate(&mut self) -> String {
        let value = self.value();
        match self.rng.u8(..15) {
            _ if self.has_odd_floats && ["f", "f + 1"].contains(&&*value) => format!("count({value})"),
            0..=2 => format!("min({value})"),
            3..=5 => format!("max({value})"),
            6 => "count(*)".to_owned(),
            7 => format!("count({value})"),
            8 => format!("count(DISTINCT {value})"),
            9 => format!("count(*) FILTER (WHERE {})", self.condition(0)),
            10 => format!("max({value}) FILTER (WHERE {})", self.condition(0)),
            11 => format!("avg({})", self.one_of(&["id", "k", "d", "p", "DISTINCT k"])),
            12 => format!("sum({}) FILTER (WHERE {})", self.one_of(&["id", "k", "d"]), self.condition(0)),
            _ => format!("sum({})", self.one_of(&["id", "k", "d", "p", "id * k"])),
        }
    }

    fn aggregates(&mut self) -> String {
        let aggregates = self.several(3, Self::aggregate).into_iter().enumerate();
        Vec::from_iter(aggregates.map(|(position, aggregate)| format!("{aggregate} AS a{position}")))
            .join(", ")
    }

    fn groups(&mut self) -> (String, bool) {
        let keys = self.keys();
        let all = keys.join(", ");
        let (first, others) = keys.split_first().unwrap();
        let groups = match self.rng.u8(..7) {
            0 => format!("ROLLUP({all})"),
            1 => format!("CUBE({all})"),
            2 => format!("GROUPING SETS (({all}), ({}))", keys[keys.len() - 1]),
            3 if !others.is_empty() => format!("{first}, ROLLUP({})", others.join(", ")),
            _ => all.clone(),
        };
        let rest = format!("FROM t {} GROUP BY {groups}", self.filter());
        match self.rng.u8(..3) {
            0 => (self.sorted("SELECT", &keys, &rest), true),
            1 => {
                let outputs = [vec![self.aggregate()], keys].concat();
                (self.sorted("SELECT", &outputs, &rest), true)
            }
            _ => (format!("SELECT {all}, {} {rest}", self.aggregates()), false),
        }
    }

    fn distinct(&mut self) -> (String, bool) {
        let keys = self.keys();
        let rest = format!("FROM t {}", self.filter());
        match self.rng.bool() {
            true => (self.sorted("SELECT DISTINCT", &keys, &rest), true),
            false => (format!("SELECT DISTINCT {} {rest}", keys.join(", ")), false),
        }
    }

    fn join(&mut self) -> (String, bool) {
        let key = self.value();
        let left = format!("SELECT id, {key} AS j, {} AS v FROM t {}", self.value(), self.filter());
        let right = format!(
            "SELECT id, {key} AS j FROM t WHERE id % 11 = {} AND {}",
            self.rng.u8(..11),
            self.condition(0)
        );
        let kind = self.one_of(&["", "", "LEFT", "RIGHT", "FULL"]);
        let equals = self.one_of(&["=", "=", "=", "IS NOT DISTINCT FROM", "<", "<>"]);
        let [first, second] = if self.rng.bool() {
            [format!("({left}) a"), format!("({right}) b")]
        } else {
            [format!("({right}) b"), format!("({left}) a")]
        };
        let rest = format!("FROM {first} {kind} JOIN {second} ON (a.j {equals} b.j)");
        match self.rng.u8(..3) {
            0 => (self.sorted("SELECT", &["a.v", "a.id", "b.id"].map(String::from), &rest), true),
            1 => (format!("SELECT min(a.id), max(a.id + 1), count(b.id) {rest}"), false),
            _ => (format!("SELECT a.id, b.id {rest}"), false),
        }
    }

    /// Windows in opposite orders share a sort, and one of them is then run backwards.
    fn window(&mut self) -> String {
        let mut keys = self.keys();
        let by = if self.rng.bool() { format!("PARTITION BY {}", keys.remove(0)) } else { String::new() };
        let calls = [
            ("rank()", false),
            ("sum(id)", false),
            ("count(*) FILTER (WHERE k > 0)", false),
            ("row_number()", true),
            ("lag(c)", true),
            ("lead(k) IGNORE NULLS", true),
            ("first_value(id)", true),
            ("nth_value(id, 2)", true),
        ];
        let calls = Vec::from_iter((0..self.rng.usize(1..=2)).map(|_| self.one_of(&calls)));
        let needs_no_ties = calls.iter().any(|(_, needs_no_ties)| *needs_no_ties);
        keys.extend((needs_no_ties || keys.is_empty()).then(|| "id".to_owned()));
        let windows = calls.iter().enumerate();
        let windows =
            windows.map(|(n, (call, _))| format!("{call} OVER ({by} {}) AS w{n}", self.order(&keys)));
        format!("SELECT id, {} FROM t {}", Vec::from_iter(windows).join(", "), self.filter())
    }

    /// A filter, a join or a sort must not reach below a limit.
    fn over_a_limit(&mut self) -> String {
        let keys = [self.keys(), vec!["id".to_owned()]].concat();
        let inner = format!("SELECT * FROM t {} {} {}", self.filter(), self.order(&keys), self.limit(&keys));
        let rest = match self.rng.bool() {
            true => format!("FROM ({inner}) {}", self.filter()),
            false => format!("FROM ({inner}) JOIN (VALUES (0), (1), (3)) v(n) ON k = n"),
        };
        let outputs = self.keys();
        self.sorted("SELECT", &outputs, &rest)
    }

    fn subquery(&mut self) -> String {
        let column = self.column();
        let not = self.one_of(&["", "NOT "]);
        let condition = self.condition(1);
        let operator = self.one_of(&["=", "=", "<"]);
        let test = match self.rng.u8(..5) {
            3 => format!(
                "id {} (SELECT k FROM t WHERE {condition})",
                self.one_of(&["= ANY", "< ANY", "> ALL"])
            ),
            4 => format!("k = 0 OR {not}EXISTS (SELECT 1 FROM t WHERE t.k {operator} a.id AND {condition})"),
            0 => format!("{column} {not}IN (SELECT {column} FROM t WHERE {condition})"),
            1 => format!(
                "{not}EXISTS (SELECT 1 FROM t WHERE t.{column} {operator} a.{column} AND {condition})"
            ),
            _ => format!(
                "{column} >= (SELECT {}({column}) FROM t WHERE {condition})",
                self.one_of(&["min", "max"])
            ),
        };
        format!("SELECT id FROM t a WHERE {test}")
    }

    fn union(&mut self) -> String {
        let rest =
            format!("FROM (SELECT * FROM t {} UNION ALL SELECT * FROM t {})", self.filter(), self.filter());
        let outputs = self.keys();
        self.sorted("SELECT", &outputs, &rest)
    }
}
