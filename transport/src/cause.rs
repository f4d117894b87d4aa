//! The faults of the system, of TLS and of HTTP, in words for someone who is not a programmer.

use std::error::Error;
use std::io::{self, ErrorKind};

use rustls::CertificateError;

/// How the standard library ends the text of an error that came from the operating system.
const SYSTEM_MARK: &str = " (os error ";

/// Why a file could not be read or written.
pub(crate) fn of_file(error: &io::Error) -> String {
    // A library may have wrapped the system's error in one of its own.
    if error.get_ref().is_some() && !error.to_string().contains(SYSTEM_MARK) {
        return error.to_string();
    }
    let words = match error.kind() {
        ErrorKind::NotFound => "it does not exist",
        ErrorKind::AlreadyExists => "it exists already",
        ErrorKind::PermissionDenied => "its permissions do not allow this",
        ErrorKind::IsADirectory => "it is a folder",
        ErrorKind::NotADirectory => "a part of its path is not a folder",
        ErrorKind::DirectoryNotEmpty => "the folder is not empty",
        ErrorKind::InvalidFilename => "its name is too long, or is not allowed",
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "the disk is full",
        ErrorKind::FileTooLarge => "it is too large for the disk",
        ErrorKind::ReadOnlyFilesystem => "its disk is read-only",
        ErrorKind::UnexpectedEof => "it is cut short",
        _ => return with_code("it could not be read or written", error),
    };
    words.into()
}

/// Why a connection could not be made, or broke. `error` is the innermost cause.
pub(crate) fn of_connection(error: &(dyn Error + 'static)) -> String {
    if error.downcast_ref().is_some_and(hyper::Error::is_incomplete_message) {
        return "it closed the connection before it had answered".into();
    }
    let Some(error) = error.downcast_ref::<io::Error>() else {
        return without_system_error(&error.to_string());
    };
    let words = match error.kind() {
        _ if let Some(tls) = error.get_ref().and_then(|inner| inner.downcast_ref()) => of_tls(tls),
        ErrorKind::ConnectionRefused => "it is not running, or is not at that address",
        ErrorKind::TimedOut => "it did not answer in time",
        ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable | ErrorKind::NetworkDown => {
            "the network has no way to it"
        }
        ErrorKind::ConnectionReset
        | ErrorKind::ConnectionAborted
        | ErrorKind::BrokenPipe
        | ErrorKind::NotConnected
        | ErrorKind::UnexpectedEof => "the connection broke",
        _ if error.raw_os_error().is_none() => return without_system_error(&error.to_string()),
        _ => return with_code("this computer could not connect to it", error),
    };
    words.into()
}

fn of_tls(error: &rustls::Error) -> &'static str {
    match error {
        rustls::Error::InvalidMessage(_) => "it does not answer with HTTPS at that address",
        rustls::Error::PeerIncompatible(_) => "it offers no version of HTTPS that is safe to use",
        rustls::Error::AlertReceived(_) => "it turned down the secure connection",
        _ => "the secure connection failed",
    }
}

/// Why a server's TLS certificate is not accepted.
pub(crate) fn of_certificate(error: &CertificateError) -> &'static str {
    use CertificateError::*;
    match error {
        UnknownIssuer => "it comes from an authority that is not trusted here",
        Expired | ExpiredContext { .. } => "it has expired",
        NotValidYet | NotValidYetContext { .. } => "it is not valid yet",
        NotValidForName | NotValidForNameContext { .. } => "it is for another name",
        InvalidPurpose | InvalidPurposeContext { .. } => "it is not for a server",
        Revoked => "it has been revoked",
        BadSignature => "its signature is wrong",
        _ => "it is not a valid certificate for a server",
    }
}

/// An operator can still look up a fault that has no words here.
fn with_code(words: &str, error: &io::Error) -> String {
    error.raw_os_error().map_or(words.into(), |code| format!("{words} (code {code})"))
}

/// Takes each clause such as `: Connection refused (os error 111)` out of a message. Servers of
/// release 0.1.0 put them in their refusals.
pub fn without_system_error(message: &str) -> String {
    let mut kept = String::new();
    let mut rest = message;
    while let Some((before, after)) = rest.split_once(SYSTEM_MARK) {
        kept.push_str(before.rsplit_once(": ").map_or("the system failed", |(start, _)| start));
        rest = after.split_once(')').map_or("", |(_, end)| end);
    }
    kept + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_fault_of_the_system_is_told_in_its_own_words() {
        for code in 1..=133 {
            let error = io::Error::from_raw_os_error(code);
            let wrapped = io::Error::new(error.kind(), format!("{error} at path /a"));
            let own_words = error.to_string();
            let own_words = own_words.split_once(SYSTEM_MARK).unwrap().0;
            for told in [of_file(&error), of_file(&wrapped), of_connection(&error)] {
                assert!(!told.contains("os error") && !told.contains(own_words), "{told}");
            }
        }
    }

    #[test]
    fn a_server_without_https_is_told_plainly() {
        let fault = rustls::Error::InvalidMessage(rustls::InvalidMessage::InvalidContentType);
        let error = io::Error::new(ErrorKind::InvalidData, fault);
        assert_eq!(of_connection(&error), "it does not answer with HTTPS at that address");
    }

    #[test]
    fn an_older_servers_refusal_loses_only_the_systems_words() {
        for (given, kept) in [
            ("b could not be reached: Connection refused (os error 111)", "b could not be reached"),
            ("a: Bad (os error 1); b: Worse (os error 2); try later", "a; b; try later"),
            ("Broken pipe (os error 32", "the system failed"),
            ("refused: no such group", "refused: no such group"),
        ] {
            assert_eq!(without_system_error(given), kept);
        }
    }
}
