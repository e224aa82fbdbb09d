//! Tells a good answer from a refusal and from an error.

use bytes::Bytes;
use http::Response;

use super::markers;

#[derive(Debug)]
pub(super) struct CheckedAnswer {
    /// The page for the visitor to go on from. `None` sends the visitor to Home.
    pub(super) page: Option<Bytes>,
    /// The site declined a write by the auction's rules. That is no error.
    pub(super) is_refusal: bool,
    /// The cause, if the request counts as an error.
    pub(super) error: Option<String>,
}

impl CheckedAnswer {
    pub(super) fn of(answer: Result<Response<Bytes>, String>, is_write: bool) -> Self {
        let (status, page) = match answer {
            Ok(response) => (response.status(), response.into_body()),
            Err(cause) => return Self::failure(cause),
        };
        let says_error = markers::ERROR.is_in(&page);

        // A refusal comes first, because it looks like an error: it has an error status, or in
        // classic mode it says ERROR. That word sends the original client to Home, and so ours.
        if is_write && markers::REFUSAL.is_in(&page) {
            return Self {
                page: if says_error { None } else { Some(page) },
                is_refusal: true,
                error: None,
            };
        }
        if !status.is_success() {
            return Self::failure(format!("status {}", status.as_u16()));
        }
        if says_error {
            return Self::failure("the page says ERROR".to_owned());
        }
        Self {
            page: Some(page),
            is_refusal: false,
            error: None,
        }
    }

    fn failure(cause: String) -> Self {
        Self {
            page: None,
            is_refusal: false,
            error: Some(cause),
        }
    }
}

#[cfg(test)]
mod tests {
    use http::StatusCode;

    use super::*;

    fn check_write(status: StatusCode, page: &'static str) -> CheckedAnswer {
        let response = Response::builder().status(status).body(Bytes::from(page));
        CheckedAnswer::of(Ok(response.unwrap()), true)
    }

    #[test]
    fn a_good_page_is_shown_to_the_visitor() {
        let checked = check_write(StatusCode::OK, "fine");

        assert!(checked.page.is_some());
        assert!(!checked.is_refusal);
        assert_eq!(checked.error, None);
    }

    #[test]
    fn refusals_are_told_from_errors_in_both_modes() {
        let usual = check_write(StatusCode::CONFLICT, "<p class=\"refusal\">Too late");
        let classic = check_write(StatusCode::OK, "<p class=\"refusal\">ERROR: too late");

        assert!(usual.is_refusal);
        assert_eq!(usual.error, None);
        assert!(usual.page.is_some());

        assert!(classic.is_refusal);
        assert_eq!(classic.error, None);
        assert_eq!(classic.page, None);
    }

    #[test]
    fn an_error_shows_in_the_page_or_in_the_status() {
        for (status, page, cause) in [
            (StatusCode::OK, "ERROR", "the page says ERROR"),
            (StatusCode::SERVICE_UNAVAILABLE, "no server", "status 503"),
        ] {
            let checked = check_write(status, page);

            assert_eq!(checked.error.as_deref(), Some(cause));
            assert_eq!(checked.page, None, "{page}");
            assert!(!checked.is_refusal, "{page}");
        }
    }
}
