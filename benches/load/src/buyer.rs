//! A buyer's steps and checks, without a wallet's disk.

use anyhow::{Context, Result, bail, ensure};
use obol_protocol::address::ItemUrl;
use obol_protocol::crypto::Wiped;
use obol_protocol::encoding::from_json;
use obol_protocol::goods::{CiphertextHasher, Decryptor, GoodsKey};
use obol_protocol::limits::Limits;
use obol_protocol::money::Money;
use obol_protocol::name::Account;
use obol_protocol::payment::{
    AcceptRequest, Decision, Delivered, DeliveryDigests, KeyRelease, Order, Outcome, PayRequest,
    Payer, PriceReply, PriceRequest, Receipt,
};
use obol_protocol::pkda::{CALL_ROUTE, Call, Frame, SealedCall, Session};
use obol_protocol::trust::Identity;

use crate::connection::Connection;
use crate::town::{Town, buyer_name, now};

/// An item, and the bytes that it must turn out to be.
pub(crate) struct Wanted {
    url: ItemUrl,
    plaintext: Vec<u8>,
}

impl Wanted {
    /// The merchant's folder is `goods`, in the working folder.
    pub(crate) fn new(url: &ItemUrl) -> Result<Self> {
        Ok(Self {
            url: url.clone(),
            plaintext: std::fs::read(format!("goods{}", url.product.path()))?,
        })
    }
}

/// She has a ticket for the merchant, and keeps a connection to it.
pub(crate) struct Buyer<'a> {
    town: &'a Town,
    wanted: &'a Wanted,
    pub identity: Identity,
    account: Account,
    session: Session,
    connection: Connection,
    ciphertext: Vec<u8>,
}

impl<'a> Buyer<'a> {
    pub(crate) async fn new(town: &'a Town, wanted: &'a Wanted, number: usize) -> Result<Self> {
        let identity = town.buyer(number)?;
        let account = buyer_name(number)?.handle().parse()?;
        let session = town.ticket(&identity, &wanted.url.merchant).await?;
        let connection = town.connect(&wanted.url.merchant).await?;
        Ok(Self { town, wanted, identity, account, session, connection, ciphertext: Vec::new() })
    }

    /// Gets goods that these credentials make free.
    pub(crate) async fn license(&mut self, credentials: Vec<String>) -> Result<()> {
        let reply = self.call(&PriceRequest { credentials, ..self.price_request() }).await?;
        let (PriceReply { quote, .. }, Delivered { key_release, .. }) = self.delivery(&reply)?;
        ensure!(quote.ignored.is_empty(), "a credential was ignored: {:?}", quote.ignored);
        ensure!(!quote.counted.is_empty(), "no credential counted");
        let KeyRelease::Free { key } = key_release else {
            bail!("the key did not come with the goods")
        };
        self.compare(&key)
    }

    /// Makes a whole purchase.
    pub(crate) async fn buy(&mut self, at_bank: &Session, deliver_small: bool) -> Result<()> {
        let request = PriceRequest { deliver_small, ..self.price_request() };
        let mut reply = self.call(&request).await?;
        if let [quote] = reply.as_slice() {
            let token = from_json::<PriceReply>(quote)?.token.context("no goods and no token")?;
            reply = self.call(&AcceptRequest { token, post: None }).await?;
        }
        let (PriceReply { quote, .. }, Delivered { ciphertext_digest, key_release }) =
            self.delivery(&reply)?;
        let KeyRelease::Pay { key_digest, token } = key_release else {
            bail!("the goods were free")
        };

        let payer = Payer { account: self.account.clone(), nonces: Vec::new(), memo: None };
        let merchant = self.wanted.url.merchant.name();
        let digests = DeliveryDigests {
            request: request.digest(),
            ciphertext: ciphertext_digest,
            key: key_digest,
        };
        let order = Order::new(merchant, &quote, digests, &payer, at_bank, now())?;
        let signed = order.sign(&self.identity);
        let digest = signed.order_digest();
        let reply = self.call(&PayRequest { order: signed, token }).await?;

        let decision: Decision = from_json(reply.first().context("no decision came")?)?;
        let settlement = decision.open(&digest, at_bank);
        let receipt = Receipt::verify(&settlement.receipt, &order, &self.town.trust, now())?;
        ensure!(receipt.order_digest == digest && receipt.outcome == Outcome::Paid, "{receipt:?}");
        ensure!(settlement.note.is_some_and(|note| note.balance.is_some()), "no balance came");
        self.compare(
            &settlement.key.filter(|given| given.digest() == key_digest).context("no key came")?,
        )
    }

    fn price_request(&self) -> PriceRequest {
        PriceRequest {
            deliver_at: Some(Money::ZERO),
            ..PriceRequest::new(self.wanted.url.product.clone())
        }
    }

    /// Returns the reply's messages, and adds its goods to the ciphertext.
    async fn call(&mut self, request: &impl Call) -> Result<Vec<Wiped>> {
        let SealedCall { message, mut reader } =
            self.session.seal(request, &Limits::default(), now());
        let mut messages = Vec::new();
        let take = |piece: &[u8]| {
            reader.push(piece);
            while let Some(frame) = reader.next_frame()? {
                match frame {
                    Frame::Message(json) => messages.push(json),
                    Frame::Data(bytes) => self.ciphertext.extend_from_slice(&bytes),
                    Frame::Refusal(refusal) => bail!(refusal),
                }
            }
            Ok(())
        };
        self.connection.send(CALL_ROUTE, Some(&message), take).await.map(|()| messages)
    }

    fn delivery(&self, reply: &[Wiped]) -> Result<(PriceReply, Delivered)> {
        let [quote, delivered] = reply else { bail!("the goods did not come") };
        let delivered: Delivered = from_json(delivered)?;
        let mut digest = CiphertextHasher::default();
        digest.update(&self.ciphertext);
        ensure!(digest.finish() == delivered.ciphertext_digest, "the goods have another digest");
        Ok((from_json(quote)?, delivered))
    }

    /// Uses up the ciphertext.
    fn compare(&mut self, key: &GoodsKey) -> Result<()> {
        let header = self.ciphertext.first_chunk().context("no goods came")?;
        let decryptor = Decryptor::new(key, header, self.ciphertext.len() as u64)?;
        let mut expected = self.wanted.plaintext.as_slice();
        for index in 0..=decryptor.last_index() {
            let place = decryptor.locate(index);
            let chunk = &mut self.ciphertext[place.start as usize..place.end as usize];
            expected =
                expected.strip_prefix(decryptor.open(index, chunk)?).context("other goods came")?;
        }
        ensure!(expected.is_empty(), "the goods were cut short");
        self.ciphertext.clear();
        Ok(())
    }
}
