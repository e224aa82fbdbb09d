//! One connection that carries all of a member's questions to one peer.
//!
//! A question as a request of its own would cost about as much CPU as the statement that it saves.
//! So the asker upgrades one request to this protocol, and keeps the connection. It then carries
//! frames. Each has its length and a number, both in four bytes with the highest first, and then a
//! question or an answer. An answer has its question's number, and may overtake others, since one
//! that needs a statement must not hold up the hits.
//!
//! Frames that are ready at the same moment leave in one write. So the busier two members are, the
//! fewer system calls a question takes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use foldhash::HashMap;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::codec::{Framed, LengthDelimitedCodec};

/// The value of the `Upgrade` header.
pub(crate) const PROTOCOL: &str = "calb-peer/1";

/// The most questions that may be under way to one peer. A slow peer could otherwise fill our memory.
pub(super) const MAX_QUESTIONS: usize = 256;
const MAX_MESSAGE_BYTES: usize = 16 << 20;
const NUMBER_BYTES: usize = 4;

/// The asker closes a link that has brought no answer for this long. The peer waits twice as long,
/// so that it closes only the links of askers that have vanished, and never crosses a question.
const IDLE: Duration = Duration::from_secs(60);

/// The asker's end. Dropping it closes the connection.
pub(super) struct Link {
    frames: mpsc::Sender<Bytes>,
    waiting: Arc<Mutex<Waiting>>,
    _task: JoinSet<()>,
}

#[derive(Default)]
struct Waiting {
    /// By the number of their question.
    askers: HashMap<u32, oneshot::Sender<Bytes>>,
    last_number: u32,
    /// Why the link has ended, if it has.
    end: Option<String>,
}

impl Link {
    pub(super) fn over(connection: impl AsyncRead + AsyncWrite + Send + 'static) -> Self {
        let (frames, to_send) = mpsc::channel(MAX_QUESTIONS);
        let waiting = Arc::<Mutex<Waiting>>::default();
        let mut task = JoinSet::new();
        task.spawn(carry(connection, to_send, waiting.clone()));
        Self {
            frames,
            waiting,
            _task: task,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.waiting.lock().end.is_none()
    }

    /// Returns the answer, or why there is none. The caller must limit the wait.
    pub(super) async fn ask(&self, question: &[u8]) -> Result<Bytes, String> {
        let answer = self.send(question)?;
        answer
            .await
            .map_err(|_| self.waiting.lock().end.clone().unwrap_or_default())
    }

    fn send(&self, question: &[u8]) -> Result<oneshot::Receiver<Bytes>, String> {
        let mut waiting = self.waiting.lock();
        if let Some(end) = &waiting.end {
            return Err(end.clone());
        }
        if waiting.askers.len() >= MAX_QUESTIONS {
            return Err("too many questions are unanswered".to_owned());
        }

        let number = waiting.last_number.wrapping_add(1);
        waiting.last_number = number;
        let frame = frame_of(number, question);
        self.frames
            .try_send(frame)
            .map_err(|error| error.to_string())?;
        let (asker, answer) = oneshot::channel();
        waiting.askers.insert(number, asker);
        Ok(answer)
    }
}

/// Sends the questions and hands out the answers. When the link ends, it fails all who wait.
async fn carry(
    connection: impl AsyncRead + AsyncWrite,
    mut to_send: mpsc::Receiver<Bytes>,
    waiting: Arc<Mutex<Waiting>>,
) {
    let (sink, frames) = framed(connection).split();
    let questions = stream::poll_fn(|context| to_send.poll_recv(context));
    let hand_out = async |(number, answer)| {
        if let Some(asker) = waiting.lock().askers.remove(&number) {
            // This fails only if the asker has given up.
            _ = asker.send(answer);
        }
        Ok(())
    };
    let outcome = tokio::select! {
        outcome = questions.map(Ok).forward(sink) => outcome,
        outcome = messages(frames, IDLE).try_for_each(&hand_out) => outcome,
    };

    let mut waiting = waiting.lock();
    waiting.end = Some(match outcome {
        Ok(()) => "the link was closed".to_owned(),
        Err(error) => error.to_string(),
    });
    waiting.askers.clear();
}

/// The peer's end. It replies to each question with its `answer`, until the link ends.
pub(crate) async fn serve<F: Future<Output = Vec<u8>>>(
    connection: impl AsyncRead + AsyncWrite,
    answer: impl Fn(Bytes) -> F,
) -> io::Result<()> {
    let (sink, frames) = framed(connection).split();
    let reply_to = |(number, question)| {
        let answering = answer(question);
        async move { Ok(frame_of(number, &answering.await)) }
    };
    let replies = messages(frames, 2 * IDLE).map_ok(reply_to);
    replies
        .try_buffer_unordered(MAX_QUESTIONS)
        .forward(sink)
        .await
}

fn framed<C: AsyncRead + AsyncWrite>(connection: C) -> Framed<C, LengthDelimitedCodec> {
    LengthDelimitedCodec::builder()
        .max_frame_length(NUMBER_BYTES + MAX_MESSAGE_BYTES)
        .new_framed(connection)
}

/// A message that is too large is sent as an empty one. The other end cannot read that, so it costs
/// a statement, and not the link.
fn frame_of(number: u32, mut message: &[u8]) -> Bytes {
    if message.len() > MAX_MESSAGE_BYTES {
        message = &[];
    }
    let mut frame = BytesMut::with_capacity(NUMBER_BYTES + message.len());
    frame.put_u32(number);
    frame.put_slice(message);
    frame.freeze()
}

/// The number and the message of each frame. It fails if none comes for longer than `limit`.
fn messages(
    frames: impl Stream<Item = io::Result<BytesMut>> + Unpin,
    limit: Duration,
) -> impl Stream<Item = io::Result<(u32, Bytes)>> {
    stream::try_unfold(frames, move |mut frames| async move {
        let Some(mut frame) = timeout(limit, frames.try_next()).await?? else {
            return Ok(None);
        };
        let number = frame.try_get_u32()?;
        Ok(Some(((number, frame.freeze()), frames)))
    })
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use tokio::io::{AsyncWriteExt, duplex};
    use tokio::time::sleep;

    use super::*;

    /// Repeats a question, after as many milliseconds as its first byte says.
    async fn slow_echo(question: Bytes) -> Vec<u8> {
        sleep(Duration::from_millis(question[0].into())).await;
        question.into()
    }

    #[tokio::test]
    async fn each_answer_finds_its_question_in_any_order_and_however_it_is_cut() {
        let (asker, peer) = duplex(7);
        tokio::spawn(serve(peer, slow_echo));
        let link = Link::over(asker);
        let questions: Vec<_> = (1..100u8)
            .map(|size| vec![size % 13; size.into()])
            .collect();

        let answers = join_all(questions.iter().map(|question| link.ask(question))).await;

        for (question, answer) in questions.iter().zip(answers) {
            assert_eq!(answer.unwrap(), question);
        }
    }

    #[tokio::test]
    async fn a_bad_frame_or_a_close_ends_the_link_and_fails_those_who_wait() {
        let without_a_number = [0, 0, 0, 1, 9];
        let too_long = [255; 5];
        for sent in [&without_a_number[..], &too_long, &[]] {
            let (asker, mut peer) = duplex(100);
            let link = Link::over(asker);
            let misbehaving = async {
                peer.write_all(sent).await.unwrap();
                peer.shutdown().await.unwrap();
            };

            let (answer, ()) = tokio::join!(link.ask(b"?"), misbehaving);

            assert!(!answer.unwrap_err().is_empty());
            assert!(!link.is_open());
        }
    }
}
