//! Stating an age without the date of birth behind it.

use std::collections::BTreeSet;

use jiff::civil::Date;
use obol_protocol::credential::Claims;
use obol_protocol::enrolment::BIRTH_CLAIM;
use obol_protocol::text::Text;

/// Adds `age_over_N`, which is `true` from the Nth birthday on. One on 29 February comes on 1 March.
pub(super) fn add(claims: &mut Claims, ages: &BTreeSet<u8>, today: Date) {
    let birth = claims.iter().find(|(name, _)| name.as_str() == BIRTH_CLAIM);
    let Some(born) = birth.and_then(|(_, value)| value.as_str().parse::<Date>().ok()) else {
        return;
    };
    for age in ages {
        let is_over = (born.year() + i16::from(*age), born.month(), born.day())
            <= (today.year(), today.month(), today.day());
        claims.insert(
            format!("age_over_{age}").parse().expect("it is a name"),
            Text::new(&is_over.to_string()),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_age_is_reached_on_the_birthday_and_stated_only_from_a_whole_date() {
        let stated = |born: &str, today: &str| {
            let mut claims = Claims::from([(BIRTH_CLAIM.parse().unwrap(), Text::new(born))]);
            add(&mut claims, &[18].into(), today.parse().unwrap());
            claims.get(&"age_over_18".parse().unwrap()).map(Text::to_string).unwrap_or_default()
        };
        assert_eq!(
            [stated("2008-05-06", "2026-05-05"), stated("2008-05-06", "2026-05-06")],
            ["false", "true"]
        );
        assert_eq!(
            [stated("2008-02-29", "2026-02-28"), stated("2008-02-29", "2026-03-01")],
            ["false", "true"]
        );
        assert_eq!(stated("2001", "2026-01-01"), "");
    }
}
