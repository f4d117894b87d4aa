//! What can be wrong with a passport.

use obol_protocol::name::ClaimName;
use obol_protocol::passport::PassportId;

/// Why a passport does not open, or cannot be changed as asked. Each says what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PassportError {
    /// It is bound to another machine.
    #[error(
        "passport {id} is bound to another machine\n  \
         on that machine, obol passport convert binds it to you, for use anywhere\n  \
         if that machine is gone or was reinstalled, obol passport recover gets it from the authority"
    )]
    OtherMachine {
        /// The passport that does not open here.
        id: PassportId,
    },
    /// It needs its password.
    #[error("passport {id} needs its password")]
    Locked {
        /// The user passport that holds the key.
        id: PassportId,
    },
    /// No passport here has that password.
    #[error(
        "that is not the password of a passport here\n  if you have forgotten it: obol passport reset"
    )]
    WrongPassword,
    /// Its file is gone.
    #[error(
        "the file of passport {id} is missing\n  restore it from a backup, or get it from the authority with obol passport recover"
    )]
    Missing {
        /// The passport that an item names.
        id: PassportId,
    },
    /// Its file is altered or damaged.
    #[error(
        "passport {id} is refused: {cause}\n  restore it from a backup, or get it from the authority with obol passport recover"
    )]
    Refused {
        /// The passport whose file it is.
        id: PassportId,
        /// What is wrong with the file.
        cause: String,
    },
    /// It binds nothing new.
    #[error(
        "passport {id} has expired; it still opens what you have, and binds nothing new\n  renew it with obol passport renew"
    )]
    Expired {
        /// Her user passport.
        id: PassportId,
    },
    /// The authority does not have it.
    #[error(
        "the authority keeps no passport {id} of yours\n  obol library rekey gets the keys of paid items from the bank, and free ones can be fetched again"
    )]
    NotKept {
        /// The passport that was to be recovered.
        id: PassportId,
    },
    /// It cannot be reissued without a new password.
    #[error("passport {id} is bound to you, so it needs a new password")]
    NeedsNewPassword {
        /// The passport that was to be recovered.
        id: PassportId,
    },
    /// The authority asks for these before it converts one.
    #[error("the authority asks for your {}", .0.iter().map(|name| format!("\"{name}\"")).collect::<Vec<_>>().join(" and "))]
    NeedsFields(Vec<ClaimName>),
    /// The wallet knows no authority.
    #[error("the wallet knows no authority; name one")]
    NoAuthority,
}
