package s3store

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/aws-sdk-go-v2/credentials/ssocreds"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"example.com/capsule/internal/text"
)

// ErrChanged means that someone else replaced or removed an object after it was opened.
var ErrChanged = errors.New("the object changed after it was opened")

// A storeError never wraps an error of the network. Otherwise a connection that
// broke off would pass for io.ErrUnexpectedEOF, and so for a truncated capsule.
type storeError struct {
	message string
	kind    error // fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, ErrChanged or nil
}

func (e *storeError) Error() string { return e.message }
func (e *storeError) Unwrap() error { return e.kind }

func errorAt(loc Location, kind error, format string, args ...any) error {
	return &storeError{message: fmt.Sprintf("%q", loc) + fmt.Sprintf(format, args...), kind: kind}
}

func errExists(loc Location) error { return errorAt(loc, fs.ErrExist, " already exists") }

func errChanged(loc Location) error {
	return errorAt(loc, ErrChanged, " was replaced or removed by someone else after it was opened; run the command again")
}

// An action is what a request was for.
type action struct {
	verb       string
	permission string // the name that a policy gives it
}

var (
	reading  = action{"read", "s3:GetObject (without s3:ListBucket, a missing object is denied too)"}
	writing  = action{"write", "s3:PutObject"}
	listing  = action{"list", "s3:ListBucket"}
	removing = action{"remove", "s3:DeleteObject"}
	aborting = action{"abort an upload to", "s3:AbortMultipartUpload"}
)

// An answer is what the store said of a request that failed. It is zero if the store said nothing.
type answer struct {
	status        int
	code, message string
	region        string // of the bucket, if the store named it
}

func answerIn(err error) (a answer) {
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && response.Response != nil && response.Response.Response != nil {
		a.status = response.HTTPStatusCode()
		a.region = response.Response.Header.Get("X-Amz-Bucket-Region")
	}
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		a.code, a.message = refusal.ErrorCode(), refusal.ErrorMessage()
	}
	return a
}

func (a answer) rejectsCredentials() bool {
	return slices.Contains([]string{
		"InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken",
		"InvalidTokenId",     // MinIO
		"XAdminUserNotFound", // versitygw
	}, a.code)
}

func (a answer) rejectsRegion() bool {
	return a.status == http.StatusMovedPermanently ||
		a.code == "IllegalLocationConstraintException" || a.code == "InvalidRegion" ||
		a.code == "AuthorizationHeaderMalformed" && strings.Contains(a.message, "region")
}

// rightRegion returns the region that the store asks for, or "".
func (a answer) rightRegion() string {
	if a.region != "" {
		return a.region
	}
	match := regexp.MustCompile(`expecting ['"]([\w-]+)['"]`).FindStringSubmatch(a.message)
	if match == nil {
		return ""
	}
	return match[1]
}

// explain turns an error of the SDK into a sentence for the user.
func (s *Store) explain(ctx context.Context, what action, loc Location, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if _, explained := errors.AsType[*storeError](err); explained {
		return err
	}
	var kind error
	var reason string
	switch a := answerIn(err); {
	case a.code == "NoSuchKey":
		return errorAt(loc, fs.ErrNotExist, ": there is no such object")
	case a.code == "NoSuchBucket":
		reason = fmt.Sprintf("there is no bucket %q at %s; check its name, or create it", loc.Bucket, s.service())
	case a.rejectsRegion():
		reason = fmt.Sprintf("the bucket is not in the region %s; set AWS_REGION to %s", s.client.Options().Region, cmp.Or(a.rightRegion(), "the bucket's region"))
	case a.rejectsCredentials():
		reason = fmt.Sprintf("%s does not accept the credentials (%s); correct or renew AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN, or those of the profile", s.service(), a.code)
	case a.code == "RequestTimeTooSkewed":
		reason = "this machine's clock is too far from the store's; set the clock"
	case a.code == "InvalidObjectState":
		reason = "the object is archived; restore it first (aws s3api restore-object)"
	case a.status == http.StatusForbidden:
		kind = fs.ErrPermission
		reason = fmt.Sprintf("access is denied (%s); use credentials that allow %s", a.words(), what.permission)
	case a.code == "SlowDown", a.status == http.StatusServiceUnavailable, a.status == http.StatusTooManyRequests:
		reason = fmt.Sprintf("the store is still busy after %s (%s); try later, or raise AWS_MAX_ATTEMPTS", text.Count(s.tuning.attempts, "attempt"), a.words())
	case a.code != "" || a.status >= http.StatusMultipleChoices:
		reason = "the store answered " + a.words()
	default:
		reason = s.explainTransport(err)
	}
	return &storeError{message: fmt.Sprintf("cannot %s %q: %s", what.verb, loc, s.fitToShow(reason)), kind: kind}
}

// words returns the answer as the store gave it.
func (a answer) words() string {
	code := cmp.Or(a.code, fmt.Sprint("HTTP status ", a.status))
	message := strings.TrimSuffix(a.message, ".")
	if message == "" || strings.ReplaceAll(message, " ", "") == code {
		return code
	}
	return code + ": " + message
}

// explainTransport is for a request that got no answer, or none that could be understood.
func (s *Store) explainTransport(err error) string {
	if certificate, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Sprintf("the certificate of %s is not trusted (%v); name its authority in AWS_CA_BUNDLE", s.service(), certificate.Err)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) && s.connected.Load() {
		return fmt.Sprintf("the connection to %s stalled; check the network", s.service())
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Sprintf("the connection to %s failed (%v); check the network, AWS_ENDPOINT_URL and AWS_REGION", s.service(), network.Err)
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Sprintf("the connection to %s failed (%v); check the network and AWS_ENDPOINT_URL", s.service(), request.Err)
	}
	if _, ok := errors.AsType[*smithy.DeserializationError](err); ok {
		return fmt.Sprintf("the answer from %s is incomplete, or not from an S3 store; check the network and AWS_ENDPOINT_URL", s.service())
	}
	if operation, ok := errors.AsType[*smithy.OperationError](err); ok {
		// Credentials are renewed during long transfers, which can fail as the first lookup can.
		if strings.Contains(err.Error(), "get identity") {
			return explainCredentials(operation.Err).Error()
		}
		return operation.Err.Error()
	}
	return err.Error()
}

// service names the store in a message.
func (s *Store) service() string {
	return cmp.Or(aws.ToString(s.client.Options().BaseEndpoint), "AWS")
}

// fitToShow cleans text that a server had a part in.
func (s *Store) fitToShow(reason string) string {
	for _, secret := range s.secrets {
		if len(secret) >= 8 { // a shorter one would also match ordinary words
			reason = strings.ReplaceAll(reason, secret, "(secret)")
		}
	}
	const longest = 1000
	if len(reason) > longest {
		reason = reason[:longest] + "..."
	}
	return text.Safe(reason)
}

func explainConfiguration(err error) error {
	if missing, ok := errors.AsType[config.SharedConfigProfileNotExistError](err); ok {
		return fmt.Errorf("there is no AWS profile %q; correct AWS_PROFILE, or create the profile with \"aws configure\"", missing.Profile)
	}
	return fmt.Errorf("the AWS configuration is not usable: %s", text.Safe(err.Error()))
}

// explainCredentials never repeats the SDK's message, which can quote what a credential process printed.
func explainCredentials(err error) error {
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		return errors.New("the credential_process of the AWS profile gave no credentials; run it by hand to see why")
	}
	if _, ok := errors.AsType[*ssocreds.InvalidTokenError](err); ok || strings.Contains(err.Error(), "SSO token") {
		return errors.New("the AWS SSO session is missing or has expired; run \"aws sso login\"")
	}
	if operation, ok := errors.AsType[*smithy.OperationError](err); ok && operation.ServiceID != "ec2imds" {
		return fmt.Errorf("%s gave no credentials for S3 (%s); check the role and the source of credentials in the AWS profile",
			operation.ServiceID, text.Safe(cmp.Or(answerIn(err).code, "no answer")))
	}
	return errors.New("found no credentials for S3; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile in AWS_PROFILE")
}
