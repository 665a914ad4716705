//! The stages and application handlers that library users add to the message path.

use std::fmt;
use std::sync::Arc;

use crate::wire::codes::result;
use crate::wire::{Frame, Header, Message, Origin, write_answer};

/// A proxy stage of your own. Each worker has its own, so it needs no lock. It must not block.
///
/// See [`Config::with_stage`](crate::Config::with_stage).
pub trait Stage {
    /// Sees each request from `peer`, after screening and before routing. It is called for each attempt,
    /// each time with the request as it arrived. `Err` refuses it with that Result-Code.
    fn request(&mut self, peer: &str, request: &mut Message) -> Result<(), u32> {
        let _ = (peer, request);
        Ok(())
    }

    /// Sees each answer that is relayed to `peer`, before anything is hidden.
    fn answer(&mut self, peer: &str, answer: &mut Message) {
        let _ = (peer, answer);
    }
}

type Handler = Box<dyn FnMut(&Message, &mut Message)>;
type Factory<T> = Arc<dyn Fn() -> T + Send + Sync>;

/// What makes each worker's stages and handlers.
#[derive(Clone, Default)]
pub struct Extensions {
    pub stages: Vec<Factory<Box<dyn Stage>>>,
    pub applications: Vec<(u32, Factory<Handler>)>,
}

impl fmt::Debug for Extensions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} stages and {} applications", self.stages.len(), self.applications.len())
    }
}

/// One worker's stages and handlers.
pub struct WorkerExtensions {
    stages: Vec<Box<dyn Stage>>,
    applications: Vec<(u32, Handler)>,
    /// What they are shown, kept for the buffers.
    request: Message,
    answer: Message,
}

impl WorkerExtensions {
    pub fn new(extensions: &Extensions) -> WorkerExtensions {
        WorkerExtensions {
            stages: extensions.stages.iter().map(|make| make()).collect(),
            applications: extensions.applications.iter().map(|(id, make)| (*id, make())).collect(),
            request: Message::request(0, 0),
            answer: Message::request(0, 0),
        }
    }

    #[inline]
    pub fn has_stages(&self) -> bool {
        !self.stages.is_empty()
    }

    #[inline]
    pub fn serves(&self, application: u32) -> bool {
        self.applications.iter().any(|(id, _)| *id == application)
    }

    pub fn request(&mut self, peer: &str, message: &[u8], out: &mut Vec<u8>) -> Result<(), u32> {
        let request = self.request.refill(|bytes| bytes.extend_from_slice(message));
        for stage in &mut self.stages {
            stage.request(peer, request)?;
        }
        request.write_as(Header::read(message).unwrap_or_default(), out);
        Ok(())
    }

    pub fn answer(&mut self, peer: &str, message: &[u8], out: &mut Vec<u8>) {
        let answer = self.answer.refill(|bytes| bytes.extend_from_slice(message));
        for stage in self.stages.iter_mut().rev() {
            stage.answer(peer, answer);
        }
        answer.write_as(Header::read(message).unwrap_or_default(), out);
    }

    /// Has the application's handler complete an answer that begins as a success.
    pub fn handle(&mut self, request: Frame, origin: &Origin, out: &mut Vec<u8>) {
        let answer = self.answer.refill(|bytes| drop(write_answer(bytes, request, origin, result::SUCCESS, "")));
        let shown = self.request.refill(|bytes| bytes.extend_from_slice(request.bytes()));
        let handler = self.applications.iter_mut().find(|(id, _)| *id == request.header().application);
        if let Some((_, handler)) = handler {
            handler(shown, answer);
        }
        answer.write_as(request.header(), out);
    }
}
