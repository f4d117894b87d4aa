use obol_protocol::name::ClaimName;
use obol_protocol::passport::PassportId;

/// Why a passport does not open, or cannot be changed as asked. Each says what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`id` is always the passport, and each message explains the rest")]
pub enum PassportError {
    #[error(
        "passport {id} is bound to another machine\n  \
         on that machine, obol passport convert binds it to you, for use anywhere\n  \
         if that machine is gone or was reinstalled, obol passport recover gets it from the authority"
    )]
    OtherMachine { id: PassportId },
    #[error("passport {id} needs its password")]
    Locked { id: PassportId },
    #[error(
        "that is not the password of a passport here\n  if you have forgotten it: obol passport reset"
    )]
    WrongPassword,
    #[error(
        "the file of passport {id} is missing\n  restore it from a backup, or get it from the authority with obol passport recover"
    )]
    Missing { id: PassportId },
    #[error(
        "passport {id} is refused: {cause}\n  restore it from a backup, or get it from the authority with obol passport recover"
    )]
    Refused { id: PassportId, cause: String },
    #[error(
        "passport {id} has expired; it still opens what you have, and binds nothing new\n  renew it with obol passport renew"
    )]
    Expired { id: PassportId },
    #[error(
        "the authority keeps no passport {id} of yours\n  obol library rekey gets the keys of paid items from the bank, and free ones can be fetched again"
    )]
    NotKept { id: PassportId },
    #[error("passport {id} is bound to you, so it needs a new password")]
    NeedsNewPassword { id: PassportId },
    #[error("the authority asks for your {}", .0.iter().map(|name| format!("\"{name}\"")).collect::<Vec<_>>().join(" and "))]
    NeedsFields(Vec<ClaimName>),
    #[error("the wallet knows no authority; name one")]
    NoAuthority,
}
