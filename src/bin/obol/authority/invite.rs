//! Inviting people: as the authority's operator, and with `obol registrar`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use obol_daemon::Config;
use obol_daemon::authority::Registry;
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::Recipient;
use obol_protocol::enrolment::{ProvisionRequest, Provisioned, Step};
use obol_protocol::name::ClaimName;
use obol_protocol::text::Text;
use obol_transport::Clock;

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
        let client = config.client(Clock::system())?;
        report(&request, client.call(&authority, &request).await?)
    }
}

impl Round {
    pub(super) fn into_request(self, registry: Option<&Registry>) -> Result<ProvisionRequest> {
        let name = match registry {
            Some(registry) => registry.person_named(&self.name)?,
            None => self.name.parse()?,
        };
        let step = if self.continues {
            Step::Continue
        } else {
            self.request.map_or(Step::Invite, Step::Answer)
        };
        Ok(ProvisionRequest {
            name,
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
