//! From an error to a message and an exit code.

use std::io;
use std::process::ExitCode;

use obol_protocol::payment::Decline;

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
    let ending = ending(&error).unwrap_or_default();
    terminal::tell(format_args!("error: {error}{ending}"));
    error.downcast_ref().map_or(1, code).into()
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

/// What the command line adds to a library's message, since only it knows of flags.
fn ending(error: &anyhow::Error) -> Option<String> {
    if let Some(obol_proxy::Error::Port { .. }) = error.downcast_ref() {
        return Some(
            "\n  stop the program that has the port, or choose another with --port".into(),
        );
    }
    let error = error.downcast_ref()?;
    let rest_of_sentence = match error {
        Error::NoWallet(_) => ", or name another with --wallet",
        Error::FolderInUse { .. } | Error::OtherOwner { .. } => {
            "; name another folder with --wallet"
        }
        Error::NoBank => {
            "; name yours, as with --bank URL, and enrol again in the same folder with the same password"
        }
        _ => return advice(error).map(|advice| format!("\n  {advice}")),
    };
    Some(rest_of_sentence.into())
}

/// What to do about it, for a line of its own.
fn advice(error: &Error) -> Option<String> {
    Some(match error {
        Error::Locked => "give its password with --password-file".into(),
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
        Error::Call(call) if error.is_members_only() => {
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
