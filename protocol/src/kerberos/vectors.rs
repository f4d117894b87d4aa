//! The sample values of RFC 3961 appendix A.1, RFC 3962 appendix B and RFC 8009 appendix A.

use super::enctype::{CipherKey, DerivedKeyUse, Direction, derive_by_cipher, n_fold};
use super::{EncryptionType, EncryptionType::*, Key};

fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace(' ', "")).unwrap()
}

fn rfc_8009_key(enctype: EncryptionType) -> Key {
    let base = match enctype {
        Aes128Sha256 => "3705D96080C17728A0E800EAB6E0D23C",
        _ => "6D404D37FAF79F9DF0D33568D320669800EB4836472EA8A026D16B7182460C52",
    };
    Key::from_bytes(enctype, &bytes(base)).unwrap()
}

#[test]
fn rfc_3961_n_fold() {
    for (input, folded) in [
        ("012345", "be072631276b1955"),
        ("password", "78a07b6caf85fa"),
        ("Rough Consensus, and Running Code", "bb6ed30870b7f0e0"),
        ("password", "59e4a8ca7c0385c3c37b3f6d2000247cb6e6bd5b3e"),
        ("Q", "518a54a215a8452a518a54a215a8452a518a54a215"),
        ("ba", "fb25d531ae8974499f52fd92ea9857c4ba24cf297e"),
        ("kerberos", "6b65726265726f737b9b5b2b93132b93"),
    ] {
        assert_eq!(hex::encode(n_fold(input.as_bytes(), folded.len() / 2)), folded);
    }
}

/// Obol has no passwords, so these start from the PBKDF2 output that the RFC lists.
#[test]
fn rfc_3962_key_derivation() {
    for (pbkdf2, short, long) in [
        (
            "cdedb5281bb2f801565a1122b25635150ad1f7a04bb9f3a333ecc0e2e1f70837",
            "42263c6e89f4fc28b8df68ee09799f15",
            "fe697b52bc0d3ce14432ba036a92e65bbb52280990a2fa27883998d72af30161",
        ),
        (
            "01dbee7f4a9e243e988b62c73cda935da05378b93244ec8f48a99e61ad799d86",
            "c651bf29e2300ac27fa469d693bdda13",
            "a2e16d16b36069c135d5e9d2e25f896102685618b95914b467c67622225824ff",
        ),
        (
            "5c08eb61fdf71e4e4ec3cf6ba1f5512ba7e52ddbc5e5142f708a31e2e62b1e13",
            "4c01cd46d632d01e6dbe230a01ed642a",
            "55a6ac740ad17b4846941051e1e8b0a7548d93b0ab30a8bc3ff16280382b8c2a",
        ),
        (
            "d1daa78615f287e6a1c8b120d7062a493f98d203e6be49a6adf4fa574b6e64ee",
            "e9b23d52273747dd5c35cb55be619d8e",
            "97a4e786be20d81a382d5ebc96d5909cabcdadc87ca48f574504159f16c36e31",
        ),
        (
            "139c30c0966bc32ba55fdbf212530ac9c5ec59f1a452f5cc9ad940fea0598ed1",
            "59d1bb789a828b1aa54ef9c2883f69ed",
            "89adee3608db8bc71f1bfbfe459486b05618b70cbae22092534e56c553ba4b34",
        ),
        (
            "9ccad6d468770cd51b10e6a68721be611a8b4d282601db3b36be9246915ec82a",
            "cb8005dc5f90179a7f02104c0018751d",
            "d78c5c9cb872a8c9dad4697f0bb5b2d21496c82beb2caeda2112fceea057401b",
        ),
        (
            "6b9cf26d45455a43a5b8bb276a403b39e7fe37a0c41e02c281ff3069e1e94f52",
            "f149c1f2e154a73452d43e7fe62a56e5",
            "4b6d9839f84406df1f09cc166db4b83c571848b784a3d6bdc346589a3e393f9e",
        ),
    ] {
        assert_eq!(*derive_by_cipher(&bytes(pbkdf2)[..16], b"kerberos"), bytes(short));
        assert_eq!(*derive_by_cipher(&bytes(pbkdf2), b"kerberos"), bytes(long));
    }
}

#[test]
fn rfc_3962_ciphertext_stealing() {
    let order = b"I would like the General Gau's Chicken, please, and wonton soup.";
    for expected in [
        "c6353568f2bf8cb4d8a580362da7ff7f 97",
        "fc00783e0efdb2c1d445d4c8eff7ed22 97687268d6ecccc0c07b25e25ecfe5",
        "39312523a78662d5be7fcbcc98ebf5a8 97687268d6ecccc0c07b25e25ecfe584",
        "97687268d6ecccc0c07b25e25ecfe584 b3fffd940c16a18c1b5549d2f838029e \
         39312523a78662d5be7fcbcc98ebf5",
        "97687268d6ecccc0c07b25e25ecfe584 9dad8bbb96c4cdc03bc103e1a194bbd8 \
         39312523a78662d5be7fcbcc98ebf5a8",
        "97687268d6ecccc0c07b25e25ecfe584 39312523a78662d5be7fcbcc98ebf5a8 \
         4807efe836ee89a526730dbc2f7bc840 9dad8bbb96c4cdc03bc103e1a194bbd8",
    ] {
        let expected = bytes(expected);
        let mut data = order[..expected.len()].to_vec();
        CipherKey::new(b"chicken teriyaki").steal(Direction::Encrypt, &mut data);
        assert_eq!(data, expected);
        CipherKey::new(b"chicken teriyaki").steal(Direction::Decrypt, &mut data);
        assert_eq!(data, order[..expected.len()]);
    }
}

/// RFC 3962 has no sample of a whole message. MIT Kerberos 1.20 made these, with
/// `krb5_c_encrypt` (usage 2) and `krb5_c_make_checksum` (usage 10).
#[test]
fn rfc_3962_messages_from_mit_kerberos() {
    let plaintext = b"a coin for the ferryman";
    for (enctype, message, checksum) in [
        (
            Aes128Sha1,
            "4ca9d00b88bcb9ff55a7d407fa3b221dfcf0e47492c165ede59a8c702bcdc205 \
             c9d9324812231ffffa81713facebfda79285fc",
            "3c543659c15b18f03360c304",
        ),
        (
            Aes256Sha1,
            "533b897aefdc2d27af67b2760260704d3fc70a36703aed8f732f52efed14f5b8 \
             6d17adbbc896597f307868d1c5c6f485e649ba",
            "c95178ed1c68718cc9b9b3c2",
        ),
    ] {
        let base: Vec<u8> = (1..=enctype.key_bytes() as u8).collect();
        let key = Key::from_bytes(enctype, &base).unwrap();
        assert_eq!(*key.for_encryption(2).decrypt(&bytes(message)).unwrap(), plaintext);
        assert_eq!(key.for_checksums(10).checksum(plaintext), bytes(checksum));
    }
}

#[test]
fn rfc_8009_key_derivation() {
    for (enctype, purpose, derived) in [
        (Aes128Sha256, DerivedKeyUse::Checksum, "B31A018A48F54776F403E9A396325DC3"),
        (Aes128Sha256, DerivedKeyUse::Encryption, "9B197DD1E8C5609D6E67C3E37C62C72E"),
        (Aes128Sha256, DerivedKeyUse::Integrity, "9FDA0E56AB2D85E1569A688696C26A6C"),
        (Aes256Sha384, DerivedKeyUse::Checksum, "EF5718BE86CC84963D8BBB5031E9F5C4BA41F28FAF69E73D"),
        (
            Aes256Sha384,
            DerivedKeyUse::Encryption,
            "56AB22BEE63D82D7BC5227F6773F8EA7A5EB1C825160C38312980C442E5C7E49",
        ),
        (
            Aes256Sha384,
            DerivedKeyUse::Integrity,
            "69B16514E3CD8E56B82010D5C73012B622C4D00FFC23ED1F",
        ),
    ] {
        assert_eq!(*enctype.derive(rfc_8009_key(enctype).expose(), 2, purpose), bytes(derived));
    }
}

#[test]
fn rfc_8009_encryption() {
    for (enctype, length, confounder, message) in [
        (
            Aes128Sha256,
            0,
            "7E5895EAF2672435BAD817F545A37148",
            "EF85FB890BB8472F4DAB20394DCA781D AD877EDA39D50C870C0D5A0A8E48C718",
        ),
        (
            Aes128Sha256,
            6,
            "7BCA285E2FD4130FB55B1A5C83BC5B24",
            "84D7F30754ED987BAB0BF3506BEB09CFB55402CEF7E6 877CE99E247E52D16ED4421DFDF8976C",
        ),
        (
            Aes128Sha256,
            16,
            "56AB21713FF62C0A1457200F6FA9948F",
            "3517D640F50DDC8AD3628722B3569D2AE07493FA8263254080EA65C1008E8FC2 \
             95FB4852E7D83E1E7C48C37EEBE6B0D3",
        ),
        (
            Aes128Sha256,
            21,
            "A7A4E29A4728CE10664FB64E49AD3FAC",
            "720F73B18D9859CD6CCB4346115CD336C70F58EDC0C4437C5573544C31C813BCE1E6D072C1 \
             86B39A413C2F92CA9B8334A287FFCBFC",
        ),
        (
            Aes256Sha384,
            0,
            "F764E9FA15C276478B2C7D0C4E5F58E4",
            "41F53FA5BFE7026D91FAF9BE959195A0 58707273A96A40F0A01960621AC612748B9BBFBE7EB4CE3C",
        ),
        (
            Aes256Sha384,
            6,
            "B80D3251C1F6471494256FFE712D0B9A",
            "4ED7B37C2BCAC8F74F23C1CF07E62BC7B75FB3F637B9 \
             F559C7F664F69EAB7B6092237526EA0D1F61CB20D69D10F2",
        ),
        (
            Aes256Sha384,
            16,
            "53BF8A0D105265D4E276428624CE5E63",
            "BC47FFEC7998EB91E8115CF8D19DAC4BBBE2E163E87DD37F49BECA92027764F6 \
             8CF51F14D798C2273F35DF574D1F932E40C4FF255B36A266",
        ),
        (
            Aes256Sha384,
            21,
            "763E65367E864F02F55153C7E3B58AF1",
            "40013E2DF58E8751957D2878BCD2D6FE101CCFD556CB1EAE79DB3C3EE86429F2B2A602AC86 \
             FEF6ECB647D6295FAE077A1FEB517508D2C16B4192E01F62",
        ),
    ] {
        let key = rfc_8009_key(enctype).for_encryption(2);
        let plaintext: Vec<u8> = (0..length).collect();
        let confounder = bytes(confounder).try_into().unwrap();
        assert_eq!(key.encrypt_after(&confounder, &plaintext), bytes(message));
        assert_eq!(*key.decrypt(&bytes(message)).unwrap(), plaintext);
    }
}

#[test]
fn rfc_8009_checksums() {
    let message: Vec<u8> = (0..21).collect();
    for (enctype, checksum) in [
        (Aes128Sha256, "D78367186643D67B411CBA9139FC1DEE"),
        (Aes256Sha384, "45EE791567EEFCA37F4AC1E0222DE80D43C3BFA06699672A"),
    ] {
        assert_eq!(rfc_8009_key(enctype).for_checksums(2).checksum(&message), bytes(checksum));
    }
}

#[test]
fn every_type_refuses_a_cut_or_flipped_message() {
    for enctype in EncryptionType::ALL {
        let key = Key::generate(enctype).for_encryption(11);
        let message = key.encrypt(b"twenty-three characters");
        assert_eq!(*key.decrypt(&message).unwrap(), b"twenty-three characters");
        for at in 0..message.len() {
            let mut flipped = message.clone();
            flipped[at] ^= 0x80;
            assert!(key.decrypt(&flipped).is_none() && key.decrypt(&message[..at]).is_none());
        }
    }
}
