//! From an error to a message and an exit code.

use std::io;
use std::process::ExitCode;

use obol_protocol::payment::Decline;
use obol_protocol::refusal::Code;
use obol_wallet::{Error, ErrorKind, PassportError};

use crate::terminal;

pub(crate) const HELP: &str = "\
Exit codes:
  0  Done
  1  Any other error
  2  Wrong usage
  3  The price was not approved
  4  Refused: an identity is not trusted, or a membership is required
  5  The bank declined; nothing was charged
  6  The outcome is not known yet; the order is kept and will be settled";

pub(crate) fn report(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    // Whoever was reading our output has stopped, as `head` does, and wants no message.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::FAILURE;
    }
    let (code, advice) =
        error.downcast_ref().map_or((1, None), |error| (code(error), advice(error)));
    terminal::tell(format_args!("error: {error}"));
    advice.iter().for_each(|advice| terminal::tell(format_args!("  {advice}")));
    code.into()
}

fn code(error: &Error) -> u8 {
    match error.kind() {
        ErrorKind::NotApproved => 3,
        ErrorKind::Refused => 4,
        ErrorKind::Declined => 5,
        ErrorKind::OutcomeUnknown => 6,
        _ => 1,
    }
}

/// What to do about it on the command line.
fn advice(error: &Error) -> Option<String> {
    Some(match error {
        Error::NotApproved { price, .. } => {
            format!("nothing was charged; to buy it, give --max-price {price}")
        }
        Error::NeedsConsent { .. } => "nothing was shown; to agree, give --agree".into(),
        Error::ViewOnly => "buy it without -o, and view it from the library in your browser".into(),
        Error::Passport(PassportError::WrongPassword) => {
            "give its own password with --passport-password-file".into()
        }
        Error::Passport(PassportError::NoAuthority) => "give --authority URL".into(),
        Error::Passport(PassportError::NeedsFields(_)) => {
            "give each with --field NAME=VALUE".into()
        }
        Error::Passport(PassportError::NeedsNewPassword { .. }) => {
            "give it with --new-password-file".into()
        }
        Error::Call(call) if call.code() == Some(Code::MembersOnly) => {
            format!(
                "if you are a member: obol wallet associate {} --issuer URL --group GROUP",
                call.server
            )
        }
        Error::Declined { order, .. } if order.reason == Some(Decline::PinRequired) => {
            "give it with --pin-file; if this machine is new: obol wallet device enrol".into()
        }
        _ => return None,
    })
}
