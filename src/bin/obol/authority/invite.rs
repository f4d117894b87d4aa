//! Inviting people: as the authority's operator, and with `obol registrar`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::Config;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Recipient;
use obol_protocol::enrolment::{ProvisionRequest, Provisioned, Step};
use obol_protocol::name::{ClaimName, ServerName};
use obol_protocol::text::Text;
use obol_transport::{Client, Clock};

use crate::terminal::{parse_claim, print, tell};

#[derive(Subcommand)]
pub(crate) enum Registrar {
    /// Invite a person, in the name of a server that the authority has authorised
    #[command(
        after_help = "Example:\n  obol registrar invite uni.toml --authority https://ca.example.org --name jo@example.edu"
    )]
    Invite {
        /// The configuration of that server
        config: PathBuf,
        /// The authority
        #[arg(long, value_name = "URL")]
        authority: ServerUrl,
        #[command(flatten)]
        round: Round,
    },
}

#[derive(Args)]
pub(crate) struct Round {
    /// Who is invited: name@realm
    #[arg(long)]
    name: String,
    /// Something known of her, which becomes a claim; repeat for several
    #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = parse_claim)]
    attributes: Vec<(ClaimName, Text)>,
    /// Answer the request that her obol wallet apply printed
    #[arg(long = "for", value_name = "REQUEST")]
    request: Option<Recipient>,
    /// Another round will follow; the invitation does not work until then
    #[arg(long)]
    more: bool,
    /// Add to an enrolment that was left open with --more
    #[arg(long = "continue", conflicts_with = "request")]
    continues: bool,
}

impl Registrar {
    pub(crate) async fn run(self) -> Result<()> {
        let Self::Invite { config, authority, round } = self;
        let config = Config::load(&config)?;
        let request = round.into_request(None)?;
        let identity = config.load_identity()?.into();
        let trust = config.load_trust()?.into();
        let client = Client::new(identity, trust, config.limits.clone(), Clock::system(), None);
        report(&request, client.call(&authority, &request).await?)
    }
}

impl Round {
    pub(super) fn into_request(self, realm: Option<&ServerName>) -> Result<ProvisionRequest> {
        let name = match realm.filter(|_| !self.name.contains('@')) {
            Some(realm) => format!("{}@{realm}", self.name),
            None => self.name,
        };
        let step = if self.continues {
            Step::Continue
        } else {
            self.request.map_or(Step::Invite, Step::Answer)
        };
        Ok(ProvisionRequest {
            name: name.parse()?,
            attributes: self.attributes.into_iter().collect(),
            step,
            more: self.more,
        })
    }
}

pub(super) fn report(request: &ProvisionRequest, provisioned: Provisioned) -> Result<()> {
    provisioned.invitation.iter().try_for_each(|invitation| print(&*invitation.expose()))?;
    let when = if request.more { "after a round with --continue, and then " } else { "" };
    tell(format_args!(
        "The invitation for {} works {when}once, until {}.",
        request.name, provisioned.expires
    ));
    Ok(())
}
