//! The report of a build, as one HTML page. The page is fixed text; its script draws everything from one JSON value.

mod data;
mod figures;

pub use figures::{EntryFigures, StrategyFigures};

use crate::compare::Comparison;
use crate::profile::Profile;
use crate::race::Lap;
use crate::text::file_name;
use crate::verify::Plan;
use crate::{Compiled, Goal, Machine, Options, Session};
use serde_json::{Value, json};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 4] =
    [include_str!("draw.js"), include_str!("store.js"), include_str!("block.js"), include_str!("figures.js")];

pub struct Report {
    data: Value,
}

impl Report {
    /// `compiled` is what `options`, with `explain` set, made of the file `path`; `profile` is of a run of it.
    pub fn new(
        session: &Session,
        path: &str,
        machine: &Machine,
        options: &Options,
        compiled: &Compiled,
        profile: &Profile,
    ) -> Self {
        let goal = match options.goal {
            Goal::Size => "size",
            Goal::Speed => "speed",
        };
        let mut data = data::describe(session, machine, compiled, profile);
        data["program"] = file_name(path).into();
        data["options"] = format!("-O {goal} --strategy {}", options.strategy.name()).into();
        data["strategies"] = Value::Null;
        data["against"] = Value::Null;
        Report { data }
    }

    /// Adds what each strategy made of the program, as measured by `plan`.
    pub fn add_comparison(&mut self, comparison: &Comparison, plan: &Plan) {
        self.data["strategies"] = json!({
            "rows": StrategyFigures::of(comparison),
            "lowerBound": comparison.lower_bound,
            "isRandom": plan.trials.is_some(),
        });
    }

    /// Adds a race of the build against the image in the file `path`.
    pub fn add_race(&mut self, path: &str, laps: &[Lap; 2]) {
        let [own, other] = laps;
        self.data["against"] = json!({
            "name": file_name(path),
            "words": [own.words, other.words],
            "cycles": [own.cycles, other.cycles],
            "entries": EntryFigures::of(laps),
        });
    }

    pub fn to_html(&self) -> String {
        // With no `<` in the data, nothing in it can end its element or start another.
        let data = self.data.to_string().replace('<', "\\u003c");
        let body = PAGE.replace("/* page.css */", STYLE);
        let script = SCRIPTS.concat();
        format!("{body}<script type=\"application/json\" id=\"data\">{data}</script>\n<script>\n{script}</script>\n")
    }
}
