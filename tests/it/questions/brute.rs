//! Answers by brute force, as the text of each value.

use std::collections::BTreeMap;

/// A row of a log. NULL is the text `NULL`.
#[derive(Clone, Debug)]
pub(crate) struct Visit {
    pub(super) who: String,
    pub(super) item: String,
    pub(super) time: Option<i64>,
    pub(super) state: String,
    pub(super) price: Option<i64>,
    pub(super) place: String,
}

pub(super) fn show(number: Option<i64>) -> String {
    number.map_or("NULL".to_owned(), |number| number.to_string())
}

impl Visit {
    fn get(&self, column: &str) -> String {
        match column {
            "who" => self.who.clone(),
            "item" => self.item.clone(),
            "t" => show(self.time),
            "s" => self.state.clone(),
            "price" => show(self.price),
            "place" => self.place.clone(),
            other => panic!("{other}"),
        }
    }
}

fn list(visits: &[&Visit], column: &str) -> String {
    format!("[{}]", Vec::from_iter(visits.iter().map(|visit| visit.get(column))).join(", "))
}

fn between(earlier: &Visit, later: &Visit) -> Option<i64> {
    Some(later.time? - earlier.time?)
}

/// The name and the text of each column.
pub(super) type AnswerRow = Vec<(&'static str, String)>;

pub(super) type Meets = Box<dyn Fn(&Visit) -> bool>;

/// The entities or sessions of a log, each with the columns that name it.
pub(super) struct Walks<'a> {
    walks: Vec<(AnswerRow, Vec<&'a Visit>)>,
    keep: Vec<&'static str>,
}

impl<'a> Walks<'a> {
    pub(super) fn new(
        log: &'a [Visit],
        by: &[&'static str],
        gap: Option<i64>,
        keep: &[&'static str],
    ) -> Self {
        let mut entities = BTreeMap::<AnswerRow, Vec<&Visit>>::new();
        for visit in log {
            entities.entry(by.iter().map(|&key| (key, visit.get(key))).collect()).or_default().push(visit);
        }
        let mut walks = Vec::new();
        for (entity, mut visits) in entities {
            visits.sort_by_key(|visit| (visit.time.is_none(), visit.time));
            let sessions =
                visits.chunk_by(|a, b| gap.zip(between(a, b)).is_none_or(|(gap, span)| span <= gap));
            for (number, session) in (1..).zip(sessions) {
                let name = entity.iter().cloned().chain(gap.map(|_| ("session", show(Some(number)))));
                walks.push((name.collect(), session.to_vec()));
            }
        }
        Self { walks, keep: keep.to_vec() }
    }

    fn kept(&self, visit: &Visit) -> AnswerRow {
        self.keep.iter().map(|&column| (column, visit.get(column))).collect()
    }

    pub(super) fn funnel(&self, steps: &[Meets], within: Option<i64>) -> Vec<AnswerRow> {
        /// The longest chain that starts with this one, and of those the first.
        fn extend<'a>(
            chain: Vec<&'a Visit>,
            rest: &[&'a Visit],
            steps: &[Meets],
            within: Option<i64>,
        ) -> Vec<&'a Visit> {
            let mut best = chain.clone();
            for (position, &next) in rest.iter().enumerate() {
                let is_in_time = |first: &&Visit| {
                    within.is_none_or(|most| between(first, next).is_some_and(|span| span <= most))
                };
                if best.len() < steps.len()
                    && steps[chain.len()](next)
                    && chain.first().is_none_or(is_in_time)
                {
                    let longer = extend([&chain[..], &[next]].concat(), &rest[position + 1..], steps, within);
                    best = if longer.len() > best.len() { longer } else { best };
                }
            }
            best
        }
        let row = |(name, visits): &(AnswerRow, Vec<&Visit>)| {
            let chain = extend(Vec::new(), visits, steps, within);
            let own = [("reached", chain.len().to_string()), ("times", list(&chain, "t"))];
            let kept = self.keep.iter().map(|&column| (column, list(&chain, column)));
            (!chain.is_empty()).then(|| name.iter().cloned().chain(own).chain(kept).collect())
        };
        self.walks.iter().filter_map(row).collect()
    }

    /// Those of `[a c] b+`.
    pub(super) fn matches(&self) -> Vec<AnswerRow> {
        let mut rows = Vec::new();
        for (name, visits) in &self.walks {
            for start in (0..visits.len()).filter(|&row| ["a", "c"].contains(&&*visits[row].state)) {
                let found = &visits[start..]
                    [..1 + visits[start + 1..].iter().take_while(|visit| visit.state == "b").count()];
                let own = vec![
                    ("position", start.to_string()),
                    ("rows", found.len().to_string()),
                    ("start", found[0].get("t")),
                    ("end", found[found.len() - 1].get("t")),
                    ("states", list(found, "s")),
                ];
                rows.extend((found.len() > 1).then(|| [name.clone(), own, self.kept(found[0])].concat()));
            }
        }
        rows
    }

    /// Without `first_row`, which depends on how the log is stored.
    pub(super) fn runs(&self) -> Vec<AnswerRow> {
        let mut rows = Vec::new();
        for (name, visits) in &self.walks {
            let mut runs = visits.chunk_by(|a, b| a.state == b.state).peekable();
            while let Some(run) = runs.next() {
                let next = runs.peek().map(|next| next[0]);
                let before = vec![("state", run[0].get("s")), ("rows", run.len().to_string())];
                let after = vec![
                    ("start", run[0].get("t")),
                    ("end", show(next.and_then(|next| next.time))),
                    ("duration", show(next.and_then(|next| between(run[0], next)))),
                ];
                rows.push([before, name.clone(), after, self.kept(run[0])].concat());
            }
        }
        rows
    }

    pub(super) fn state_at(&self, at: i64) -> Vec<AnswerRow> {
        let row = |(name, visits): &(AnswerRow, Vec<&Visit>)| {
            let past =
                Vec::from_iter(visits.iter().filter(|visit| visit.time.is_some_and(|time| time <= at)));
            let entered = past.chunk_by(|a, b| a.state == b.state).next_back()?[0];
            let own = vec![("state", entered.get("s")), ("since", entered.get("t"))];
            Some([name.clone(), own, self.kept(entered)].concat())
        };
        self.walks.iter().filter_map(row).collect()
    }

    pub(super) fn paths(&self) -> Vec<AnswerRow> {
        let all =
            Vec::from_iter(self.walks.iter().map(|(_, visits)| (self.kept(visits[0]), list(visits, "s"))));
        let mut counts = BTreeMap::<_, usize>::new();
        all.iter().for_each(|path| *counts.entry(path).or_default() += 1);
        let row = |((kept, path), count): (&(AnswerRow, String), usize)| {
            let share = count as f64 / all.iter().filter(|other| other.0 == *kept).count() as f64;
            [
                vec![
                    ("path", path.clone()),
                    ("entities", count.to_string()),
                    ("share", format!("{share:?}")),
                ],
                kept.clone(),
            ]
            .concat()
        };
        counts.into_iter().map(row).collect()
    }

    pub(super) fn transitions(&self) -> Vec<AnswerRow> {
        let mut steps = BTreeMap::<_, Vec<Option<i64>>>::new();
        for pair in self.walks.iter().flat_map(|(_, visits)| visits.windows(2)) {
            let step = (self.kept(pair[0]), pair[0].get("s"), pair[1].get("s"));
            steps.entry(step).or_default().push(between(pair[0], pair[1]));
        }
        let row = |((kept, from, to), spans): (&(AnswerRow, String, String), &Vec<Option<i64>>)| {
            let leaving = steps.iter().filter(|(other, _)| (&other.0, &other.1) == (kept, from));
            let probability =
                spans.len() as f64 / leaving.map(|(_, spans)| spans.len()).sum::<usize>() as f64;
            let known = Vec::from_iter(spans.iter().flatten().copied());
            let mean = known.iter().sum::<i64>() as f64 / known.len() as f64;
            let own = vec![
                ("from_state", from.clone()),
                ("to_state", to.clone()),
                ("count", spans.len().to_string()),
                ("probability", format!("{probability:?}")),
                ("min_duration", show(known.iter().min().copied())),
                ("mean_duration", if known.is_empty() { show(None) } else { format!("{mean:?}") }),
                ("max_duration", show(known.iter().max().copied())),
            ];
            [own, kept.clone()].concat()
        };
        steps.iter().map(row).collect()
    }
}
