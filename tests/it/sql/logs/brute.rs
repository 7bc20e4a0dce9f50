//! The answers to the sequence questions, by brute force. Each is the lines that its query should print.

use std::collections::BTreeMap;

#[derive(Clone, Debug)]
pub(super) struct Event {
    /// The text of its entity.
    pub(super) entity: String,
    pub(super) time: Option<i64>,
    pub(super) state: &'static str,
    /// Where it came in the log.
    pub(super) row: usize,
}

pub(super) struct Entities(BTreeMap<String, Vec<Event>>);

fn show(number: Option<i64>) -> String {
    number.map_or("NULL".to_owned(), |number| number.to_string())
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(", "))
}

fn states(events: &[Event]) -> String {
    list(events.iter().map(|event| event.state.to_owned()))
}

fn between(a: &Event, b: &Event) -> Option<i64> {
    Some(b.time? - a.time?)
}

impl Entities {
    pub(super) fn new(events: &[Event]) -> Self {
        let mut all = BTreeMap::<_, Vec<_>>::new();
        events.iter().for_each(|event| all.entry(event.entity.clone()).or_default().push(event.clone()));
        all.values_mut().for_each(|own| own.sort_by_key(|event| (event.time.is_none(), event.time)));
        Self(all)
    }

    fn lines<L: IntoIterator<Item = String>>(&self, own: impl Fn(&[Event]) -> L) -> Vec<String> {
        let lines = self
            .0
            .iter()
            .flat_map(|(entity, events)| own(events).into_iter().map(move |line| (entity, line)));
        lines.map(|(entity, line)| format!("{entity} {line}")).collect()
    }

    /// One tick of time is `units` of duration.
    pub(super) fn transitions(&self, units: Option<i64>) -> Vec<String> {
        let mut steps = BTreeMap::<_, Vec<_>>::new();
        for pair in self.0.values().flat_map(|own| own.windows(2)) {
            steps.entry((pair[0].state, pair[1].state)).or_default().push(between(&pair[0], &pair[1]));
        }
        let line = |(&(from, to), spans): (_, &Vec<Option<i64>>)| {
            let known = Vec::from_iter(spans.iter().filter_map(|&span| Some(span? * units?)));
            let mean = known.iter().sum::<i64>().checked_div(known.len() as i64);
            let durations =
                [known.iter().min().copied(), mean, known.iter().max().copied()].map(show).join(" ");
            format!("{from} {to} {}{}", spans.len(), units.map_or(String::new(), |_| format!(" {durations}")))
        };
        steps.iter().map(line).collect()
    }

    pub(super) fn runs(&self, line: impl Fn(&[Event], Option<i64>) -> String) -> Vec<String> {
        self.lines(|own| {
            let runs = Vec::from_iter(own.chunk_by(|a, b| a.state == b.state));
            Vec::from_iter(
                (0..runs.len()).map(|run| line(runs[run], runs.get(run + 1).and_then(|next| next[0].time))),
            )
        })
    }

    pub(super) fn timed_runs(&self) -> Vec<String> {
        self.runs(|run, end| format!("{} {} {} {}", run[0].state, run.len(), show(run[0].time), show(end)))
    }

    pub(super) fn funnel(&self, steps: &[Vec<&str>], within: Option<i64>, has_times: bool) -> Vec<String> {
        self.lines(|own| {
            let chain_from = |start: usize| {
                let mut rest = own[start + 1..].iter();
                let later =
                    steps[1..].iter().map_while(|step| rest.find(|event| step.contains(&event.state)));
                let is_in_time = |event: &&Event| {
                    within.is_none_or(|within| between(&own[start], event).is_some_and(|span| span <= within))
                };
                Vec::from_iter([&own[start]].into_iter().chain(later.take_while(is_in_time)))
            };
            let starts = (0..own.len()).filter(|&row| steps[0].contains(&own[row].state));
            // Of equal lengths, this takes the last, which is the first start.
            let chain = starts.rev().map(chain_from).max_by_key(Vec::len)?;
            let times = list(chain.iter().map(|event| show(event.time)));
            Some(if has_times { format!("{} {times}", chain.len()) } else { chain.len().to_string() })
        })
    }

    /// Those of `a b+ (c | NULL)?`.
    pub(super) fn matches(&self) -> Vec<String> {
        self.lines(|own| {
            let is =
                |row: usize, states: &[&str]| own.get(row).is_some_and(|event| states.contains(&event.state));
            let line = |start: usize| {
                let mut end = (start + 1..).find(|&row| !is(row, &["b"])).unwrap();
                end += usize::from(is(end, &["c", "NULL"]));
                let times = [start, end - 1].map(|row| show(own[row].time)).join(" ");
                format!("{start} {} {times} {}", end - start, states(&own[start..end]))
            };
            Vec::from_iter((0..own.len()).filter(|&row| is(row, &["a"]) && is(row + 1, &["b"])).map(line))
        })
    }

    /// The number of each entity's sessions.
    pub(super) fn sessions(&self, gap: i64) -> Vec<String> {
        self.lines(|own| {
            Some(
                (1 + own.windows(2).filter(|pair| between(&pair[0], &pair[1]) > Some(gap)).count())
                    .to_string(),
            )
        })
    }

    pub(super) fn paths(&self) -> Vec<String> {
        let mut paths = BTreeMap::<_, usize>::new();
        self.0.values().for_each(|own| *paths.entry(states(own)).or_default() += 1);
        let share = |count: usize| count as f64 / self.0.len() as f64;
        paths.into_iter().map(|(path, count)| format!("{path} {count} {:?}", share(count))).collect()
    }

    pub(super) fn state_at(&self, at: i64) -> Vec<String> {
        self.lines(|own| {
            let past = Vec::from_iter(own.iter().filter(|event| event.time.is_some_and(|time| time <= at)));
            let stay = past.chunk_by(|a, b| a.state == b.state).next_back()?;
            Some(format!("{} {}", stay[0].state, show(stay[0].time)))
        })
    }
}
