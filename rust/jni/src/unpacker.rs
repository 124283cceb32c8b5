//! Unpacks pushed bytes on a thread of its own, so that one core unpacks a file while another parses it.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

const BLOCK_BYTES: u64 = 256 << 10;

/// Blocks that may be on their way, in each direction.
const AHEAD: usize = 4;
const WAIT: Duration = Duration::from_secs(15 * 60);

enum News {
    /// The thread has taken a block, so another may be pushed.
    Took,
    /// An empty block is the end.
    Plain(io::Result<Vec<u8>>),
}

/// The thread ends when this is dropped.
pub(crate) struct Unpacker {
    packed: Option<Sender<Vec<u8>>>,
    news: Receiver<News>,
    /// Blocks that were pushed and not yet taken.
    waiting: usize,
}

impl Unpacker {
    pub fn start(name: String) -> io::Result<Self> {
        let ((packed, blocks), (tell, news)) = (channel(), sync_channel(2 * AHEAD));
        let input = Pushed { blocks, tell: tell.clone(), current: Cursor::default() };
        std::thread::Builder::new().name("firesteel-unpack".into()).spawn(move || {
            let mut plain = match firesteel_read::unpacked(&name, input) {
                Ok(plain) => plain,
                Err(error) => return drop(tell.send(News::Plain(Err(io::Error::other(error))))),
            };
            loop {
                let mut block = Vec::with_capacity(BLOCK_BYTES as usize);
                let read = plain.by_ref().take(BLOCK_BYTES).read_to_end(&mut block);
                let has_more = matches!(read, Ok(1..));
                if tell.send(News::Plain(read.map(|_| block))).is_err() || !has_more {
                    return;
                }
            }
        })?;
        Ok(Self { packed: Some(packed), news, waiting: 0 })
    }

    /// No bytes are the end of the input.
    pub fn push(&mut self, bytes: &[u8]) {
        // A thread that has ended has said why.
        let is_sent = |packed: &Sender<_>| !bytes.is_empty() && packed.send(bytes.to_vec()).is_ok();
        self.packed = self.packed.take().filter(is_sent);
        self.waiting += 1;
    }

    /// The next plain bytes, which are none at the end. Nothing if more must be pushed first.
    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        while self.packed.is_none() || self.waiting >= AHEAD {
            match self.news.recv_timeout(WAIT).map_err(|error| io::Error::other(format!("unpacking it: {error}")))? {
                News::Took => self.waiting -= 1,
                News::Plain(block) => return block.map(Some),
            }
        }
        Ok(None)
    }
}

struct Pushed {
    blocks: Receiver<Vec<u8>>,
    tell: SyncSender<News>,
    current: Cursor<Vec<u8>>,
}

impl Read for Pushed {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64
            && let Ok(block) = self.blocks.recv()
        {
            self.current = Cursor::new(block);
            self.tell.send(News::Took).map_err(io::Error::other)?;
        }
        self.current.read(into)
    }
}
