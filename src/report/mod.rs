//! The report of a build, as one HTML page. The page is fixed text; its script draws everything from one JSON value.

mod data;
mod figures;

pub use figures::{EntryFigures, StrategyFigures};

use crate::compare::{Comparison, TradeOff};
use crate::profile::{Profile, Subject};
use crate::race::Lap;
use crate::text::file_name;
use crate::verify::Plan;
use crate::{Goal, Machine, Options, Program, Session};
use serde_json::{Value, json};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 7] = [
    include_str!("draw.js"),
    include_str!("lists.js"),
    include_str!("store.js"),
    include_str!("opcodes.js"),
    include_str!("block.js"),
    include_str!("tradeoffs.js"),
    include_str!("figures.js"),
];

pub struct Page {
    data: Value,
}

/// What a report is about.
#[derive(Clone, Copy)]
pub struct Contents<'a> {
    /// A build must have been made with `explain` set.
    pub subject: Subject<'a>,
    /// The program, if it is known. It is the last that the session has read.
    pub source: Option<&'a Program>,
    /// Those of a build.
    pub options: Option<&'a Options>,
    pub profile: &'a Profile,
}

impl Page {
    /// `path` is the file of the program or the image.
    pub fn new(session: &Session, path: &str, machine: &Machine, contents: Contents) -> Self {
        let options = contents.options.map(|options| {
            let goal = match options.goal {
                Goal::Size => "size",
                Goal::Speed => "speed",
            };
            format!("-O {goal} --strategy {}", options.strategy.name())
        });
        let mut data = data::describe(session, machine, contents);
        data["program"] = file_name(path).into();
        data["options"] = options.into();
        data["strategies"] = Value::Null;
        data["tradeOffs"] = Value::Null;
        data["against"] = Value::Null;
        Page { data }
    }

    /// Adds what each strategy made of the program, as measured by `plan`.
    pub fn add_comparison(&mut self, comparison: &Comparison, plan: &Plan) {
        self.data["strategies"] = json!({
            "rows": StrategyFigures::of(comparison),
            "lowerBound": comparison.lower_bound,
            "isRandom": plan.trials.is_some(),
        });
    }

    /// Adds the cycles and words of the build, and of `others` that spend more words or fewer.
    pub fn add_trade_offs(&mut self, own: TradeOff, others: &[TradeOff]) {
        let pair = |point: &TradeOff| json!([point.words, point.cycles]);
        self.data["tradeOffs"] = json!({ "own": pair(&own), "others": Vec::from_iter(others.iter().map(pair)) });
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
