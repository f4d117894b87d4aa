//! The binary messages: ticket request, grant, Kerberos ticket, sealed call and sealed reply.

use std::sync::LazyLock;

use obol_protocol::encoding::{from_json, to_json};
use obol_protocol::kerberos::Ticket;
use obol_protocol::limits::Limits;
use obol_protocol::payment::WelcomeRequest;
use obol_protocol::pkda::{Call, Frame, Incoming, ReplayCache, SealedCall};
use obol_protocol::refusal::{Code, Refusal};

use super::edit::{edited, pick, unedited};
use super::parse;
use super::scene::{SCENE, now};

const MESSAGES: [fn(&[u8]) -> bool; 5] = [ticket_request, grant, ticket, call, reply];

pub fn seeds() -> Vec<Vec<u8>> {
    unedited(MESSAGES.len())
}

pub fn check(input: &[u8]) -> bool {
    let (message, script) = pick(&MESSAGES, input);
    message(script)
}

fn ticket_request(script: &[u8]) -> bool {
    static SENT: LazyLock<Vec<u8>> = LazyLock::new(|| SCENE.bank.ticket_request(&SCENE.alice).1);
    let received = edited(&SENT, script);
    let is_read = SCENE.bank.acceptor.grant(&received, now()).is_ok();
    assert_eq!(is_read, received == *SENT);
    is_read
}

/// The client stops reading at the end of the grant.
fn grant(script: &[u8]) -> bool {
    let (request, message) = SCENE.bank.ticket_request(&SCENE.alice);
    let sent = SCENE.bank.acceptor.grant(&message, now()).unwrap();
    let received = edited(&sent, script);
    let answer = request.finish(&received);
    assert_eq!(answer.is_ok(), received.starts_with(&sent));
    answer.map(|session| assert_eq!(session.unwrap().client(), SCENE.alice.name())).is_ok()
}

/// A ticket's envelope is not authenticated, but no change to it gives other contents.
fn ticket(script: &[u8]) -> bool {
    let Ok(ticket) = Ticket::from_der(&edited(SCENE.at_bank.ticket().as_der(), script)) else {
        return false;
    };
    let rewritten = from_json::<Ticket>(&to_json(&ticket)).unwrap();
    assert_eq!((rewritten.as_der(), rewritten.server()), (ticket.as_der(), ticket.server()));
    let Ok(contents) = ticket.open(&SCENE.bank.acceptor.keyring().today().ticket_key) else {
        return false;
    };
    assert_eq!(&contents.client, SCENE.alice.name());
    assert_eq!(contents.session_key.expose(), SCENE.at_bank.session_key().expose());
    true
}

/// A call that opens despite a change to its Kerberos envelope is the same call, and counts once.
fn call(script: &[u8]) -> bool {
    let sent = seal();
    let replays = ReplayCache::default();
    let Ok(incoming) = open(&edited(&sent.message, script), &replays) else {
        assert!(open(&sent.message, &replays).is_ok(), "a forgery used up the real call");
        return false;
    };
    assert_eq!(incoming.caller.name(), SCENE.alice.name());
    assert_eq!(incoming.request_digest(), WelcomeRequest { account: parse("alice") }.digest());
    assert_eq!(incoming.operation(), WelcomeRequest::OPERATION);
    assert_eq!(incoming.parse::<WelcomeRequest>().unwrap().account.as_str(), "alice");
    assert_eq!(open(&sent.message, &replays).err().map(|it| it.code), Some(Code::Replay));
    true
}

/// However a reply is cut into pieces, it gives exactly the frames before the first change.
fn reply(script: &[u8]) -> bool {
    let SealedCall { message, mut reader, .. } = seal();
    let mut writer = open(&message, &ReplayCache::default()).unwrap().reply();
    let refusal = Refusal::new(Code::TooLarge, "no more");
    let expected =
        [("message", to_json(&"terms")), ("data", vec![7; 40]), ("refusal", to_json(&refusal))];
    writer.message(&"terms");
    let mut sent = writer.take();
    let first_end = sent.len();
    writer.data(|out| out.extend([7; 40]));
    sent.extend(writer.take());
    let second_end = sent.len();
    writer.refusal(&refusal);
    sent.extend(writer.take());

    let received = edited(&sent, script);
    let mut frames = Vec::new();
    let piece_bytes = script.last().map_or(1, |last| usize::from(*last) + 1);
    'pieces: for piece in received.chunks(piece_bytes) {
        reader.push(piece);
        loop {
            frames.push(match reader.next_frame() {
                Ok(Some(Frame::Message(json))) => ("message", json.to_vec()),
                Ok(Some(Frame::Data(data))) => ("data", data),
                Ok(Some(Frame::Refusal(refusal))) => ("refusal", to_json(&refusal)),
                Ok(None) => break,
                Err(_) => break 'pieces,
            });
        }
    }
    let ends = [first_end, second_end, sent.len()];
    let intact = ends.iter().filter(|end| received.starts_with(&sent[..**end])).count();
    assert_eq!(frames, expected[..intact]);
    intact == expected.len()
}

fn seal() -> SealedCall {
    SCENE.at_bank.seal(&WelcomeRequest { account: parse("alice") }, &Limits::default(), now())
}

fn open(message: &[u8], replays: &ReplayCache) -> Result<Incoming, Refusal> {
    SCENE.bank.acceptor.open_call(message, replays, now())
}
