//! Ctrl-C during a run: the first ends it in good order, and a second ends the process at once.

use signal_hook::consts::SIGINT;
use signal_hook::flag;
use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

/// The exit status, as shells report a process that Ctrl-C has ended.
pub const STATUS: u8 = 130;

/// How often a wait for input looks for Ctrl-C.
const POLL_EVERY: Duration = Duration::from_millis(50);
const CHUNK_BYTES: usize = 8192;

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// If the handlers cannot be set, Ctrl-C keeps its usual meaning.
pub fn listen() {
    _ = flag::register_conditional_shutdown(SIGINT, STATUS.into(), REQUESTED.clone())
        .and_then(|_| flag::register(SIGINT, REQUESTED.clone()));
}

pub fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Takes the request as met, so that the next Ctrl-C is a first one again.
pub fn forget() {
    REQUESTED.store(false, Ordering::Relaxed);
}

/// Standard input, read by a thread of its own so that a wait for it can be interrupted.
#[derive(Default)]
pub struct Input {
    chunks: Option<Receiver<io::Result<Vec<u8>>>>,
    bytes: VecDeque<u8>,
}

impl Input {
    /// `None` at the end of input, and after Ctrl-C.
    pub fn byte(&mut self) -> io::Result<Option<u8>> {
        while self.bytes.is_empty() && !is_requested() {
            let chunks = match &self.chunks {
                Some(chunks) => chunks,
                None => self.chunks.insert(read_in_background()?),
            };
            match chunks.recv_timeout(POLL_EVERY) {
                Ok(chunk) => self.bytes = chunk?.into(),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok(self.bytes.pop_front())
    }
}

fn read_in_background() -> io::Result<Receiver<io::Result<Vec<u8>>>> {
    let (sender, receiver) = sync_channel(0);
    std::thread::Builder::new().spawn(move || {
        let mut buffer = vec![0; CHUNK_BYTES];
        loop {
            let chunk = io::stdin().read(&mut buffer).map(|len| buffer[..len].to_vec());
            if chunk.as_ref().is_ok_and(Vec::is_empty) || sender.send(chunk).is_err() {
                return;
            }
        }
    })?;
    Ok(receiver)
}
