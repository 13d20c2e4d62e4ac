//! The line that a long run or a long proof shows on a terminal.
//!
//! The program's own output shares that terminal, and may have stopped in the middle of a line. So
//! progress stands on the line below the cursor, which is put back where it was.

use crate::output::tell;
use indicatif::{HumanCount, HumanDuration};
use std::io::{self, IsTerminal};
use std::sync::Mutex;
use std::time::{Duration, Instant};

const FIRST_AFTER: Duration = Duration::from_secs(1);
const THEN_EVERY: Duration = Duration::from_millis(250);
/// A log gets whole lines, and so far fewer.
const IN_A_LOG_EVERY: Duration = Duration::from_secs(10);

/// Goes down a line, scrolling if need be, and comes back: there is then a line below.
const MAKE_ROOM: &str = "\x1BD\x1BM";
const GO_BELOW: &str = "\x1B7\x1BD\r\x1B[2K";
const COME_BACK: &str = "\x1B8";
/// A line that wrapped could scroll the screen, and the cursor would come back to the wrong place.
const WRAP_OFF: &str = "\x1B[?7l";
const WRAP_ON: &str = "\x1B[?7h";

#[derive(Default)]
pub struct Progress {
    /// `None` unless a run is on and there is a terminal to show it.
    run: Option<Meter>,
    is_shown: bool,
}

struct Meter {
    unit: String,
    most: Option<u64>,
    began: Instant,
    due: Instant,
}

impl Progress {
    pub fn start(&mut self, unit: &str, most: Option<u64>) {
        let began = Instant::now();
        self.run = has_terminal().then(|| Meter { unit: unit.to_owned(), most, began, due: began + FIRST_AFTER });
    }

    pub fn show(&mut self, done: u64) {
        let Some(run) = self.run.as_mut().filter(|run| run.due <= Instant::now()) else { return };
        run.due = Instant::now() + THEN_EVERY;
        let time = run.began.elapsed();
        let share = run.most.map(|most| format!(" ({:.0}%)", 100.0 * done as f64 / most as f64));
        show_below(&format!(
            "{} {}{} in {}, {:.1} million a second",
            HumanCount(done),
            run.unit,
            share.unwrap_or_default(),
            HumanDuration(time),
            done as f64 / time.as_secs_f64() / 1e6,
        ));
        self.is_shown = true;
    }

    pub fn clear(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            tell(&format!("{GO_BELOW}{COME_BACK}"));
        }
    }
}

/// The share of its effort that a search has spent. A user who waits a minute for one line wants that in a log too.
pub struct Share {
    activity: &'static str,
    began: Instant,
    /// When it was last shown.
    shown: Mutex<Option<Instant>>,
}

impl Share {
    pub fn start(activity: &'static str) -> Self {
        Self { activity, began: Instant::now(), shown: Mutex::new(None) }
    }

    pub fn show(&self, spent: f64) {
        let Ok(mut shown) = self.shown.lock() else { return };
        let is_due = match (*shown, has_terminal()) {
            (None, true) => self.began.elapsed() >= FIRST_AFTER,
            (Some(last), true) => last.elapsed() >= THEN_EVERY,
            (last, false) => last.unwrap_or(self.began).elapsed() >= IN_A_LOG_EVERY,
        };
        if is_due {
            *shown = Some(Instant::now());
            let percent = 100.0 * spent;
            let time = HumanDuration(self.began.elapsed());
            let text = format!("{}: {percent:.0}% of the effort spent in {time}", self.activity);
            if has_terminal() { show_below(&text) } else { tell(&(text + "\n")) }
        }
    }

    pub fn clear(self) {
        if has_terminal() && self.shown.into_inner().is_ok_and(|shown| shown.is_some()) {
            tell(&format!("{GO_BELOW}{COME_BACK}"));
        }
    }
}

fn has_terminal() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_some_and(|kind| kind != "dumb")
}

fn show_below(text: &str) {
    tell(&format!("{MAKE_ROOM}{GO_BELOW}{WRAP_OFF}{text}{WRAP_ON}{COME_BACK}"));
}
