//! The grammar of the command line. What is refused here is wrong usage, and exits with status 2.

use crate::debug::Debug;
use crate::guest::GuestCommand;
use crate::hardware::{Asm, Disasm, Export, Import};
use crate::new::New;
use crate::profile::Profile;
use crate::prove::Prove;
use crate::report::Report;
use crate::roms::Formats;
use crate::trace::Tracing;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use std::ops::Range;
use std::path::{Path, PathBuf};
use wilkes::compaction::{DEFAULT_STRATEGY, STRATEGIES, Strategy, strategy_named};
use wilkes::sim::Engine;
use wilkes::state::Drive;
use wilkes::{Errors, Global, Goal, Options, Session};
use wilkes_syntax::parse_literal;

/// In percent of the usual.
pub const MOST_EFFORT: i64 = 10_000;

/// A retargetable microcode compiler
#[derive(Parser)]
#[command(name = "wilkes", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Compile a program to a control-store image and a listing
    Build(Build),
    /// Run a program or an image on the simulator, or a program on the reference interpreter
    Run(Run),
    /// Check that the microcode does what the source does
    Verify(Verify),
    /// Prove that the microcode does what the source does, in every state
    Prove(Prove),
    /// Compile a program with each compaction strategy, verify the results, and show their figures
    Compare(Compare),
    /// Step through a program or an image, forwards and backwards
    Debug(Debug),
    /// Show where a run spends its cycles
    Profile(Profile),
    /// Write an HTML page that shows the microcode, and why it is as long as it is
    Report(Report),
    /// Assemble microcode written as fields and register transfers, or for AMDASM
    Asm(Asm),
    /// Print an image as text that assembles to the same bits
    Disasm(Disasm),
    /// Write a program or an image as ROM files, or with its machine as Verilog
    Export(Export),
    /// Read ROM files back into an image
    Import(Import),
    /// Assemble and disassemble programs for an emulator's guest
    #[command(subcommand)]
    Guest(GuestCommand),
    /// List, show and check machine descriptions
    #[command(subcommand)]
    Machine(MachineCommand),
    /// Start a project from an example, with a description of its machine to edit
    New(New),
    /// Serve an editor, by the Language Server Protocol on standard input and output
    Lsp,
    /// Print a script that completes commands and options in a shell
    Completions {
        #[arg(value_enum)]
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// The files that it will write, as far as the arguments tell. The names of ROM files depend on the machine.
    pub fn outputs(&self) -> Vec<PathBuf> {
        let named = match self {
            Command::Build(args) => vec![Some(args.file("img")), Some(args.file("lst")), args.stats.clone()],
            Command::Run(args) => vec![args.tracing.trace.clone(), args.tracing.vcd.clone(), args.stats.clone()],
            Command::Profile(args) => vec![args.output.clone(), args.stats.clone()],
            Command::Report(args) => vec![Some(args.output.clone()), args.stats.clone()],
            Command::Disasm(args) => vec![args.output.clone()],
            Command::Guest(command) => vec![command.output()],
            Command::Verify(Verify { stats, .. })
            | Command::Prove(Prove { stats, .. })
            | Command::Compare(Compare { stats, .. })
            | Command::Debug(Debug { stats, .. })
            | Command::Asm(Asm { stats, .. })
            | Command::Export(Export { stats, .. }) => vec![stats.clone()],
            Command::Import(_) | Command::Machine(_) | Command::New(_) | Command::Lsp | Command::Completions { .. } => {
                Vec::new()
            }
        };
        named.into_iter().flatten().collect()
    }
}

#[derive(Args)]
pub struct Build {
    /// The source file
    pub program: String,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub compile: Compile,
    /// The folder for NAME.img and NAME.lst
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    pub output: PathBuf,
    /// Print the program as this pass leaves it
    #[arg(long, value_name = "PASS", value_parser = PossibleValuesParser::new(wilkes::passes()))]
    pub emit: Vec<String>,
    /// Emit only this block [default: all, or the largest for lp and dimacs]
    #[arg(long, value_name = "N", value_parser = block, requires = "emit")]
    pub block: Option<u32>,
    #[command(flatten)]
    pub state: State,
    /// Write nothing unless the image is proved
    #[arg(long)]
    pub prove: bool,
    #[command(flatten)]
    pub effort: crate::prove::Effort,
    /// The console's input in the training run
    #[arg(long, value_name = "FILE")]
    pub input: Option<String>,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    #[command(flatten)]
    pub formats: Formats,
}

impl Build {
    /// The output that is named after the program, and has this ending.
    pub fn file(&self, extension: &str) -> PathBuf {
        self.output.join(format!("{}.{extension}", crate::build::stem(&self.program)))
    }
}

#[derive(Args)]
pub struct Run {
    /// A source file, or an image (.img, .mic1, .mif, or assembler text)
    pub file: String,
    /// A bundled machine or the path of a description [default: the reference interpreter]
    #[arg(short, long)]
    pub machine: Option<String>,
    /// Override a parameter of the machine
    #[arg(long, value_name = "NAME=VALUE", value_parser = param, requires = "machine")]
    pub param: Vec<(String, u64)>,
    /// Use the reference interpreter, with the machine only giving `@` its meaning
    #[arg(long)]
    pub interpret: bool,
    #[command(flatten)]
    pub compile: Compile,
    #[command(flatten)]
    pub state: State,
    /// Fail after this many microinstructions, or basic blocks on the interpreter
    #[arg(long, value_name = "N", value_parser = number)]
    pub max_cycles: Option<u64>,
    /// How the simulator executes words
    #[arg(long, value_name = "NAME", value_parser = engines(), default_value = "automatic")]
    pub engine: Engine,
    #[command(flatten)]
    pub tracing: Tracing,
    /// The seed of random pins
    #[arg(long, value_name = "N", value_parser = number, default_value = "1")]
    pub seed: u64,
    /// Write the figures and the printed state as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

#[derive(Args)]
pub struct Verify {
    /// The source file
    pub program: String,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub compile: Compile,
    /// Check this image, and not a fresh build
    #[arg(long)]
    pub image: Option<String>,
    #[command(flatten)]
    pub state: State,
    #[command(flatten)]
    pub trials: Trials,
    /// Write the figures and the printed state as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

#[derive(Args)]
pub struct Trials {
    /// The console's input [default: random in random trials, otherwise none]
    #[arg(long, value_name = "FILE")]
    pub input: Option<String>,
    /// Run this many trials, with all that is not given random [default: 100, or 10 for compare, unless a state is
    /// given]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub trials: Option<u64>,
    /// The seed of the first trial; the others count up from it
    #[arg(long, value_name = "N", value_parser = number, default_value = "1")]
    pub seed: u64,
    /// End a trial after this many basic blocks of the source [default: 300000 if random, otherwise 100000000]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub max_steps: Option<u64>,
    /// Take the machine to be stuck after this many cycles [default: in proportion to the source's steps]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub max_cycles: Option<u64>,
}

#[derive(Args)]
pub struct Compare {
    /// The source file
    pub program: String,
    #[command(flatten)]
    pub target: Target,
    /// The strategies to compare [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = strategies())]
    pub strategy: Vec<&'static dyn Strategy>,
    #[command(flatten)]
    pub tuning: Tuning,
    #[command(flatten)]
    pub state: State,
    #[command(flatten)]
    pub trials: Trials,
    /// Compare one build with this image, such as hand-written microcode, and not strategies with each other
    #[arg(long, value_name = "IMAGE", conflicts_with = "block")]
    pub against: Option<String>,
    /// How the figures are printed
    #[arg(long, value_name = "NAME", default_value = "table")]
    pub format: Layout,
    /// Print the schedules of this block side by side, in place of the figures
    #[arg(long, value_name = "N", value_parser = block, conflicts_with = "format")]
    pub block: Option<u32>,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Layout {
    Table,
    Json,
    Csv,
}

#[derive(Subcommand)]
pub enum MachineCommand {
    /// Name the bundled machines
    List,
    /// Print a machine's word layout, storage and micro-operations
    Show {
        #[command(flatten)]
        machine: Described,
        /// Print every micro-operation, and not only the simplest
        #[arg(long)]
        all: bool,
        /// Print only the micro-operations that contain this text
        #[arg(long = "match", value_name = "TEXT")]
        matching: Vec<String>,
    },
    /// Look for mistakes in a description, and for what the compiler would lack
    Check(Described),
}

#[derive(Args)]
pub struct Described {
    /// A bundled machine or the path of a description
    pub machine: String,
    /// Override a parameter of the machine
    #[arg(long, value_name = "NAME=VALUE", value_parser = param)]
    pub param: Vec<(String, u64)>,
}

#[derive(Args)]
pub struct Target {
    /// A bundled machine or the path of a description
    #[arg(short, long)]
    pub machine: String,
    /// Override a parameter of the machine
    #[arg(long, value_name = "NAME=VALUE", value_parser = param)]
    pub param: Vec<(String, u64)>,
}

#[derive(Args)]
pub struct Compile {
    /// How the micro-operations of a block are packed into words
    #[arg(long, value_name = "NAME", value_parser = strategies(), default_value = DEFAULT_STRATEGY.name())]
    pub strategy: &'static dyn Strategy,
    #[command(flatten)]
    pub tuning: Tuning,
    /// Keep statements apart and every variable in its place, for debugging
    #[arg(long)]
    pub stepwise: bool,
}

#[derive(Args)]
pub struct Tuning {
    /// What to prefer where the two conflict
    #[arg(short = 'O', value_name = "GOAL", value_parser = ["size", "speed"], default_value = "speed")]
    goal: String,
    /// Global compaction: none, all, or some of thread, prune, hierarchical, fill, rotate, superblock, slots,
    /// merge, outline and pipeline, as in `all,no-outline` [default: all, or none with the strategy `none`]
    #[arg(long, value_name = "PASSES")]
    global: Option<Global>,
    /// How long to search for shorter code, in percent of the usual
    #[arg(long, value_name = "PERCENT", default_value_t = Options::default().effort)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=MOST_EFFORT))]
    effort: u32,
    /// Make the fastest image that has at most this many words
    #[arg(long, value_name = "N")]
    max_words: Option<usize>,
    /// Run the source from the given state first, and favour the code that it uses most
    #[arg(long)]
    pub train: bool,
    /// Favour the code that a saved profile shows to be busy
    #[arg(long, value_name = "FILE", conflicts_with = "train")]
    pub profile: Option<String>,
}

impl Compile {
    pub fn options(&self, session: &mut Session) -> Result<Options, Errors> {
        Ok(Options { strategy: self.strategy, stepwise: self.stepwise, ..self.tuning.options(session)? })
    }

    /// The same options again, for a command line.
    pub fn arguments(&self) -> String {
        let Tuning { goal, global, effort, max_words, profile, .. } = &self.tuning;
        let mut text = format!("-O {goal} --strategy {} --effort {effort}", self.strategy.name());
        if let Some(global) = global {
            text += &format!(" --global {global}");
        }
        if let Some(words) = max_words {
            text += &format!(" --max-words {words}");
        }
        if let Some(path) = profile {
            text += &format!(" --profile {}", crate::verdicts::quoted(path));
        }
        if self.stepwise {
            text += " --stepwise";
        }
        text
    }
}

impl Tuning {
    pub fn options(&self, session: &mut Session) -> Result<Options, Errors> {
        let profile = self.profile.as_ref().map(|path| session.saved_profile(path)).transpose()?;
        let goal = if self.goal == "size" { Goal::Size } else { Goal::Speed };
        session.set_max_words(self.max_words);
        Ok(Options { goal, global: self.global, effort: self.effort, profile, ..Options::default() })
    }
}

#[derive(Args)]
pub struct State {
    /// Fill an array from a binary, ELF, .ijvm or ROM file, or assemble a .asm file; `raw:FILE` or `readmemh:FILE`
    /// names the format
    #[arg(long, value_name = "NAME=FILE[@INDEX]", value_parser = load)]
    pub load: Vec<Load>,
    /// Give a variable, or NAME[INDEX], its starting value
    #[arg(long, value_name = "NAME=VALUE", value_parser = set)]
    pub set: Vec<Set>,
    /// Show a variable, an array, NAME[INDEX] or NAME[FIRST..END] after the run
    #[arg(long, value_name = "NAME", value_parser = print)]
    pub print: Vec<Print>,
    /// Hold an input pin at a value, or with NAME=random drive it from the seed
    #[arg(long, value_name = "NAME=VALUE", value_parser = pin, requires = "machine")]
    pub pin: Vec<(String, Drive)>,
}

/// One run, whose console is not the terminal.
#[derive(Args)]
pub struct Workload {
    #[command(flatten)]
    pub state: State,
    /// The console's input
    #[arg(long, value_name = "FILE")]
    pub input: Option<String>,
    /// Stop running after this many microinstructions
    #[arg(long, value_name = "N", value_parser = positive)]
    pub max_cycles: Option<u64>,
    /// The seed of random pins
    #[arg(long, value_name = "N", value_parser = number, default_value = "1")]
    pub seed: u64,
}

#[derive(Clone)]
pub struct Load {
    pub name: String,
    pub file: String,
    pub at: Option<u64>,
    pub format: Option<wilkes_machines::rom::Format>,
}

#[derive(Clone)]
pub struct Set {
    pub name: String,
    pub index: Option<u64>,
    pub value: i128,
}

#[derive(Clone)]
pub struct Print {
    /// The argument as it was typed, which is its key in the statistics.
    pub text: String,
    pub name: String,
    pub part: Part,
}

#[derive(Clone)]
pub enum Part {
    Whole,
    Element(u64),
    Elements(Range<u64>),
}

pub fn completions(shell: clap_complete::Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "wilkes", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// Exits as for any other wrong usage of `command`.
pub fn wrong_usage(command: &str, message: &str) -> ! {
    let mut cli = Cli::command();
    cli.build();
    let mut command = cli.find_subcommand(command).unwrap_or(&cli).clone();
    command.error(clap::error::ErrorKind::ArgumentConflict, message).exit()
}

fn number(text: &str) -> Result<u64, String> {
    u64::try_from(parse_literal(text)?).map_err(|_| format!("`{text}` must not be negative"))
}

pub fn strategies() -> impl TypedValueParser<Value = &'static dyn Strategy> {
    let names = PossibleValuesParser::new(STRATEGIES.iter().map(|strategy| strategy.name()));
    names.map(|name| strategy_named(&name).unwrap_or(DEFAULT_STRATEGY))
}

fn engines() -> impl TypedValueParser<Value = Engine> {
    PossibleValuesParser::new(["automatic", "interpreter", "native"]).map(|name| match &*name {
        "interpreter" => Engine::Interpreter,
        "native" => Engine::Native,
        _ => Engine::Automatic,
    })
}

fn block(text: &str) -> Result<u32, String> {
    text.trim_start_matches("block").parse().map_err(|_| "give a block's number, as in `12` or `block12`".into())
}

fn positive(text: &str) -> Result<u64, String> {
    match number(text)? {
        0 => Err("it must be at least 1".into()),
        number => Ok(number),
    }
}

fn assignment(text: &str) -> Result<(&str, &str), String> {
    let sides = text.split_once('=').filter(|(name, value)| !name.trim().is_empty() && !value.is_empty());
    sides.map(|(name, value)| (name.trim(), value)).ok_or("it needs a name, `=` and a value, with no spaces".into())
}

/// `NAME` or `NAME[INSIDE]`.
fn subscripted(text: &str) -> Result<(String, Option<&str>), String> {
    let Some((name, rest)) = text.split_once('[') else { return Ok((text.trim().to_owned(), None)) };
    let inside = rest.trim_end().strip_suffix(']').ok_or("the index needs a closing `]`")?;
    Ok((name.trim().to_owned(), Some(inside)))
}

pub fn param(text: &str) -> Result<(String, u64), String> {
    let (name, value) = assignment(text)?;
    Ok((name.to_owned(), number(value)?))
}

pub fn pin(text: &str) -> Result<(String, Drive), String> {
    let (name, value) = assignment(text)?;
    Ok((name.to_owned(), if value == "random" { Drive::Random } else { Drive::Held(number(value)?) }))
}

fn load(text: &str) -> Result<Load, String> {
    let (name, file) = assignment(text)?;
    if name.contains('[') {
        return Err("the first index goes after the file: NAME=FILE@INDEX".into());
    }
    let (format, file) = crate::roms::split_format(file);
    // A file's name may have an `@` of its own.
    let (file, at) = match file.rsplit_once('@') {
        Some((stem, index)) if !Path::new(file).exists() && (number(index).is_ok() || Path::new(stem).is_file()) => {
            (stem, Some(number(index)?))
        }
        _ => (file, None),
    };
    Ok(Load { name: name.to_owned(), file: file.to_owned(), at, format })
}

fn set(text: &str) -> Result<Set, String> {
    let (place, value) = assignment(text)?;
    let (name, index) = subscripted(place)?;
    Ok(Set { name, index: index.map(number).transpose()?, value: parse_literal(value)? })
}

fn print(text: &str) -> Result<Print, String> {
    let (name, inside) = subscripted(text)?;
    let part = match inside {
        None => Part::Whole,
        Some(inside) => match inside.split_once("..") {
            None => Part::Element(number(inside)?),
            Some((first, end)) => Part::Elements(number(first)?..number(end)?),
        },
    };
    if matches!(&part, Part::Elements(range) if range.is_empty()) {
        return Err("the range is empty; its end is not included".into());
    }
    Ok(Print { text: text.to_owned(), name, part })
}
