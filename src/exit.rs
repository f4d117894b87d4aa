//! From an error to a message and an exit code.

use std::io;
use std::process::ExitCode;

use obol_protocol::payment::Decline;
use obol_protocol::refusal::Code;
use obol_transport::Failure;
use obol_wallet::{Error, PassportError};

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
    let (code, advice) = error.downcast_ref().map_or((1, None), classify);
    terminal::tell(format_args!("error: {error}"));
    advice.iter().for_each(|advice| terminal::tell(format_args!("  {advice}")));
    code.into()
}

fn classify(error: &Error) -> (u8, Option<String>) {
    match error {
        Error::NotApproved { price, .. } => {
            (3, Some(format!("nothing was charged; to buy it, give --max-price {price}")))
        }
        Error::NeedsConsent { .. } => (1, Some("nothing was shown; to agree, give --agree".into())),
        Error::ViewOnly => {
            (1, Some("buy it without -o, and view it from the library in your browser".into()))
        }
        Error::Passport(PassportError::NoAuthority) => (1, Some("give --authority URL".into())),
        Error::Passport(PassportError::NeedsFields(_)) => {
            (1, Some("give each with --field NAME=VALUE".into()))
        }
        Error::Passport(PassportError::NeedsNewPassword { .. }) => {
            (1, Some("give it with --new-password-file".into()))
        }
        Error::OverBudget { .. } => (3, None),
        Error::Call(call) if call.code() == Some(Code::MembersOnly) => {
            let merchant = &call.server;
            (
                4,
                Some(format!(
                    "if you are a member: obol wallet associate {merchant} --issuer URL --group GROUP"
                )),
            )
        }
        Error::Call(call) if call.code() == Some(Code::Untrusted) => (4, None),
        Error::Call(call) if matches!(call.failure, Failure::Untrusted(_)) => (4, None),
        Error::Declined { order, .. } if order.reason == Some(Decline::PinRequired) => (
            5,
            Some(
                "give it with --pin-file; if this machine is new: obol wallet device enrol".into(),
            ),
        ),
        Error::Declined { .. } => (5, None),
        Error::OutcomeUnknown { .. } => (6, None),
        _ => (1, None),
    }
}
